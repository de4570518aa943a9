package diagram

import (
	"math/big"
	"math/rand/v2"
	"slices"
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
	for _, m := range models() {
		for range 6 {
			if m.Rules == nil {
				m.Alignment = mma.Roundings()[random.IntN(6)]
			}
			blocks := Blocks(m, vector(random, m.Op("")))
			for _, b := range blocks {
				total := new(big.Float).SetPrec(5000)
				for _, r := range b.Rows {
					switch r.Kind {
					case Term, Kept:
						total.Add(total, read(b, r, false))
					case Sum:
						drawn++
						if total.Cmp(read(b, r, true)) != 0 {
							t.Fatalf("%v: the terms do not give the sum:\n%s", m.Op("twin"), Text(blocks))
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
	if drawn < 1000 {
		t.Errorf("only %d blocks were drawn", drawn)
	}
}

// models lists each different model of the catalogue, and an A100 with each rule that none of those has.
func models() (list []twin.Model) {
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.All() {
			if !slices.ContainsFunc(list, func(m twin.Model) bool { return m.In == e.Model.In && m.Equal(e.Model) }) {
				list = append(list, e.Model)
			}
		}
	}
	for _, change := range []func(*twin.Rules){
		func(r *twin.Rules) { r.Fused.Sticky = twin.StickyBelow },
		func(r *twin.Rules) { r.Fused.Wrap, r.Fused.CarryBits = twin.WrapMagnitude, 1 },
		func(r *twin.Rules) {
			r.Product = twin.Rounder{Format: mma.FP16, Bits: 11, Rounding: mma.NearestEven, Overflow: twin.OverflowInfinity}
		},
	} {
		r := list[0].Staged()
		change(&r)
		list = append(list, slices.Repeat([]twin.Model{list[0].WithRules(r)}, 20)...)
	}
	return list
}

func vector(random *rand.Rand, op mma.Op) (v mma.ScaledVector) {
	bits := func(f mma.Format) uint64 { return random.Uint64() >> (64 - f.Bits()) }
	v.C = bits(op.Out)
	for i := range 1 + random.IntN(op.K) {
		if v.A, v.B = append(v.A, bits(op.In)), append(v.B, bits(op.B())); op.Sparse.Breach(op.In, v.A) >= 0 {
			v.A[i] = 0
		}
	}
	for range op.Scales() {
		v.SA, v.SB = append(v.SA, op.Scale.One()+random.Uint64N(8)), append(v.SB, op.Scale.One()-random.Uint64N(8))
	}
	return v
}

func TestStagesAreTold(t *testing.T) {
	for _, c := range []struct {
		gpu, inputs string
		v           mma.ScaledVector
		says        []string
	}{
		{"w7900", "fp16", mma.ScaledVector{Vector: mma.Vector{A: []uint64{0xbc00}, B: []uint64{0x3c00}, C: 0x3f800000}}, []string{"inverted, not negated", "kept as"}},
		{"mi300x", "fp16", mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x0c01}, B: []uint64{0x0c01}, C: 0x3f800000}}, []string{"passes the sum on whole", "It keeps c down to"}},
		{"rtx5090", "nvfp4", mma.ScaledVector{Vector: mma.Vector{A: []uint64{3}, B: []uint64{3}}, SA: []uint64{0x3c}, SB: []uint64{0x40}}, []string{"scales apply", "scaled"}},
	} {
		gpu, err := twin.Lookup(c.gpu)
		filter, _ := mma.ParseInputs(c.inputs)
		filter.Out = mma.FP32
		op, _ := filter.Pick(gpu.Ops())
		e, ok := gpu.EntryOp(op)
		if err != nil || !ok {
			t.Fatal(c.gpu, err)
		}
		got := Text(Blocks(e.Model, c.v))
		for _, words := range c.says {
			if !strings.Contains(strings.Join(strings.Fields(got), " "), words) {
				t.Errorf("%s lacks %q:\n%s", c.gpu, words, got)
			}
		}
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
