package vectorfile

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// checkQuick holds the quick reading of a text to parseValue, and reports whether there was one.
func checkQuick(t *testing.T, text string, f mma.Format) (taken bool) {
	t.Helper()
	var d decimal
	if n := d.scan(text, 0); n == 0 || n != len(text) {
		return false
	}
	var m marks
	if err := m.observe(cell{row: 1, text: text}); err != nil || !m.knows(d.mark, d.thousands) || (d.mark == 0) != (m == marks{}) {
		t.Fatalf("%s has the mark %q and doubt %v, but gives %+v", text, d.mark, d.thousands, m)
	}
	for _, rule := range rounding.Rules {
		got, gotChange, ok := d.round(f, rule)
		if taken = ok; !ok {
			continue
		}
		if want, wantChange, err := parseValue(text, f, rule); err != nil || got != want || gotChange != wantChange {
			t.Fatalf("%s in %v, %v: got %#x, change %d; want %#x, change %d, %v", text, f, rule, got, gotChange, want, wantChange, err)
		}
	}
	return taken
}

func TestQuickDecimalsAreReadAsAllOthers(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	for _, f := range mma.Formats() {
		for range testenv.Size(2000, 50_000) {
			// A value of the format, a tie, or a number between, and then perhaps a near neighbour.
			n := f.Decode(r.Uint64N(f.Largest() + 1))
			if r.IntN(2) == 0 {
				n.Exponent = r.IntN(24) - 16
			}
			x := math.Ldexp(float64(n.Significand)+[]float64{0, 0, 0.5, r.Float64()}[r.IntN(4)], n.Exponent-f.Precision()+1)
			x = math.Float64frombits(math.Float64bits(x) + uint64(r.IntN(2)*r.IntN(1<<r.IntN(7))))
			text := strconv.FormatFloat(x, "efgE"[r.IntN(4)], []int{-1, 3, 16, 17, 18, r.IntN(22)}[r.IntN(6)], 64)
			checkQuick(t, []string{"", "-", "+", "00"}[r.IntN(4)]+strings.Replace(text, ".", ",", r.IntN(2)), f)
		}
	}
}

func TestUsualDecimalsAreQuick(t *testing.T) {
	r := rand.New(rand.NewPCG(7, 8))
	for _, f := range []mma.Format{mma.FP32, mma.TF32, mma.FP16, mma.BF16} {
		taken := 0
		for range 200 {
			x := r.NormFloat64()
			held, _ := f.Round(x)
			for _, x := range []float64{x, f.Float(held)} {
				for _, text := range []string{strconv.FormatFloat(x, 'e', 18, 64), strconv.FormatFloat(x, 'g', -1, 64), strconv.FormatFloat(x, 'g', 6, 64)} {
					if checkQuick(t, text, f) {
						taken++
					}
				}
			}
		}
		if taken < 1170 {
			t.Errorf("%v: only %d of 1200 took the quick path", f, taken)
		}
	}
}

func TestQuickRowsAreReadAsAllOthers(t *testing.T) {
	r := rand.New(rand.NewPCG(11, 12))
	for range testenv.Size(300, 3000) {
		separator := []string{",", ";", "\t", " ", ", "}[r.IntN(5)]
		lines := []string{strings.Join([]string{"b2", "a1", "c", "a2", "d", "b1"}, separator)}
		for range 8 {
			var cells []string
			for range 6 + r.IntN(30)/29 - r.IntN(30)/29 {
				cell := strconv.FormatFloat(r.NormFloat64(), "efg"[r.IntN(3)], r.IntN(6), 64)
				if r.IntN(40) == 0 {
					cell = []string{"1,5", "1,024", "", "0x1", "1e", "-", "7e4", "1e-9", "1 "}[r.IntN(9)]
				}
				cells = append(cells, cell)
			}
			lines = append(lines, strings.Join(cells, separator))
		}
		// A space that does not break is trimmed from a cell, but keeps a row off the quick path.
		rows, warnings, err := readAll(t.Context(), strings.NewReader(strings.Join(lines, "\n")))
		for i := range lines[1:] {
			if lines[i+1] = strings.TrimRight(lines[i+1], " "); lines[i+1] != "" {
				lines[i+1] += "\u00a0"
			}
		}
		want, wantWarnings, wantErr := readAll(t.Context(), strings.NewReader(strings.Join(lines, "\n")))
		if got, want := fmt.Sprint(rows, warnings, err), fmt.Sprint(want, wantWarnings, wantErr); got != want {
			t.Fatalf("%q\ngave %s\nwant %s", lines, got, want)
		}
	}
}

func TestPlainLinesSplitAsCSVDoes(t *testing.T) {
	r := rand.New(rand.NewPCG(9, 10))
	for range testenv.Size(2000, 50_000) {
		line := []byte("1")
		for range r.IntN(10) {
			line = slices.Insert(line, r.IntN(len(line)+1), ",;\t  \v\f\x001x"[r.IntN(10)])
		}
		text, separator := strings.TrimRight(string(line), " "), rune(",;\t "[r.IntN(4)])
		want, _ := newCSV(strings.NewReader(text+"\n"), separator).Read()
		if got := (&table{separator: []byte{byte(separator)}}).split(text); !slices.Equal(got, tidy(want)) {
			t.Fatalf("%q at %q: got %q, want %q", text, separator, got, want)
		}
	}
}
