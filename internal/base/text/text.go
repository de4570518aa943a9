// Package text makes words from outside the program safe to print, and decodes the files that people save.
package text

import (
	"io"
	"strconv"
	"strings"
	"unicode"

	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Line spells out each control character of s, such as an escape, a line break or a change of writing direction,
// so that a terminal shows it and does not obey it.
func Line(s string) string { return escape(s, "") }

// Lines is [Line] for text whose line breaks and tabs are meant.
func Lines(s string) string { return escape(s, "\n\t") }

func escape(s, keep string) string {
	unsafe := func(r rune) bool {
		return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) && !strings.ContainsRune(keep, r)
	}
	s = strings.ToValidUTF8(s, "\uFFFD")
	if !strings.ContainsFunc(s, unsafe) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if unsafe(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Decode returns r as UTF-8 without a byte-order mark. A mark may also announce UTF-16.
func Decode(r io.Reader) io.Reader {
	return transform.NewReader(r, xunicode.BOMOverride(transform.Nop))
}
