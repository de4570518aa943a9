package page

import (
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"
	"pgregory.net/rapid"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

func TestColour(t *testing.T) {
	for _, c := range []struct {
		force, noColour string
		want            bool
	}{{"", "", false}, {"1", "", true}, {"1", "yes", false}} {
		t.Setenv("TERM", "xterm")
		t.Setenv("CLICOLOR_FORCE", c.force)
		t.Setenv("NO_COLOR", c.noColour)
		var b strings.Builder
		if err := Text(&b, Titled("Title", Para{Text: "words", Tone: Bad})); err != nil || strings.Contains(b.String(), "\x1b") != c.want {
			t.Errorf("%+v: %q, %v", c, b.String(), err)
		}
	}
}

func TestAnyTextFitsAndStaysText(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	word := rapid.SampledFrom([]string{"a", " ", "lab-07", "漢字", "\x1b[2J", "\n", "\u202e", strings.Repeat("w", 70)})
	words := rapid.Map(rapid.SliceOfN(word, 0, 12), func(s []string) string { return strings.Join(s, "") })
	for seed := range 200 {
		texts := rapid.SliceOfN(words, 1, 11).Example(seed)
		s := Titled(texts[0], Para{Text: texts[0]}, List{Cells(texts...)}, Facts{{texts[0], texts[len(texts)-1]}},
			Table{Head: texts, Rows: [][]Span{Cells(texts...)}, Notes: texts})
		var b strings.Builder
		if err := Text(&b, s); err != nil || text.Lines(b.String()) != b.String() {
			t.Fatalf("%v: %q", err, b.String())
		}
		for line := range strings.Lines(b.String()) {
			if ansi.StringWidth(line) > width {
				t.Fatalf("too wide: %s", line)
			}
		}
	}
}

func TestMarkdownStartsNoBlock(t *testing.T) {
	for in, want := range map[string]string{
		"- x": `\- x`, "12. x": `12\. x`, "---": `\---`, "# x": `\# x`, "> x": `\> x`, "    x": "x", "www.x": `www\.x`, "a://b": `a\://b`, "-10 bits": "-10 bits",
	} {
		if got := markdownLine(in); got != want {
			t.Errorf("%q became %q, want %q", in, got, want)
		}
	}
}
