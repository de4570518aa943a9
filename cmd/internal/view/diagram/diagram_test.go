package diagram

import (
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func TestText(t *testing.T) {
	gpu, err := twin.Lookup("a100")
	if err != nil {
		t.Fatal(err)
	}
	// 1 + 2^-24 + 1.5 × 2^-24 + 2^-24 − 2^-26
	v := mma.Vector{A: []uint64{0x0c00, 0x0e00, 0x0c00, 0x8800}, B: []uint64{0x0c00, 0x0c00, 0x0c00, 0x0800}, C: 0x3f800000}
	want := `Block 1 of 2 aligns to 2^0, keeps each term down to 2^-24, and rounds the rest toward zero. It
rounds the sum to 24 bits, toward zero.
              2^0                     2^-24
  c         + 1........................|..
  a1·b1     + ........................1|..
  a2·b2     + ........................1|1.  partly cut off
  a3·b3     + ........................1|..
  a4·b4     - .........................|.1  cut off
              -------------------------|--
  sum       + 1000000000000000000000011|..  low bits dropped
  result    + 100000000000000000000001.|..  0x3f800001

Block 2 of 2 has nothing to add, and passes on 0x3f800001 (1 + 2^-23).
`
	if diff := cmp.Diff(want, Text(Blocks(gpu.Entries[0].Model, mma.ScaledVector{Vector: v}))); diff != "" {
		t.Error(diff)
	}
}

// The digits that are drawn must be the arithmetic: what the terms keep adds up to the sum.
func TestDigitsAddUp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	drawn := 0
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.Entries {
			for range 10 {
				m := e.Model
				m.Alignment = mma.Roundings()[random.IntN(5)]
				v := mma.Vector{C: random.Uint64() >> (64 - m.Out.Bits())}
				for range 1 + random.IntN(e.Mode.K) {
					v.A = append(v.A, random.Uint64()>>(64-m.In.Bits()))
					v.B = append(v.B, random.Uint64()>>(64-m.In.Bits()))
				}
				blocks := Blocks(m, mma.ScaledVector{Vector: v})
				for _, b := range blocks {
					total := new(big.Float).SetPrec(5000)
					for _, r := range b.Rows {
						switch {
						case r.Kind == Term && r.Note != "rounded", r.Kind == Kept:
							total.Add(total, read(b, r, false))
						case r.Kind == Sum:
							drawn++
							if total.Cmp(read(b, r, true)) != 0 {
								t.Fatalf("%s %v: the terms do not give the sum:\n%s", gpu.ID, e.Mode, Text(blocks))
							}
						}
					}
				}
				for line := range strings.Lines(Text(blocks)) {
					if utf8.RuneCountInString(line) > 101 {
						t.Fatalf("too wide: %s", line)
					}
				}
			}
		}
	}
	if drawn < 1000 {
		t.Errorf("only %d blocks were drawn", drawn)
	}
}

func read(b Block, r Row, withLost bool) *big.Float {
	x := new(big.Float).SetPrec(5000)
	for i, c := range r.Cells {
		if c.Digit == "1" && (withLost || !c.Lost) {
			x.Add(x, new(big.Float).SetMantExp(big.NewFloat(1), b.Columns[i].Exponent))
		}
	}
	if r.Sign == "-" {
		x.Neg(x)
	}
	return x
}
