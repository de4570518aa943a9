package vectorfile

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// widths notices raw bits that were written for a narrower format, such as an fp16 c under --out fp32.
// They fit, and would pass in silence as tiny numbers.
type widths struct {
	half  cell // the first pattern with half the format's digits
	other bool // some pattern, other than zero, has another number of digits
}

func (w *widths) observe(c cell, f mma.Format, bits uint64) {
	switch {
	case w.other || bits == 0 || strings.ContainsAny(c.text, ".,pP"):
	case f.Bits() < 16 || len(c.text)-len("0x") != f.Bits()/8:
		w.other = true
	case w.half.row == 0:
		w.half = c
	}
}

func (w *widths) doubt(f mma.Format, flag string) string {
	if w.other || w.half.row == 0 {
		return ""
	}
	return fmt.Sprintf("%v has %d bits, like the others, but %v has %d: check %s, or write the leading zeros",
		w.half, f.Bits()/2, f, f.Bits(), flag)
}
