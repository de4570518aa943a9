package twin

import "github.com/tcprobe/tcprobe/mma"

// The rules of AMD's matrix units. docs/twins.md says what each rests on, and credits the sources.

// rdna is what RDNA 3 and 4 share: terms keep 24 places under the largest product or 26 under c, whichever is higher.
func rdna(out mma.Format, rule mma.Rounding) (r Rules, s Stage, nan uint64) {
	s = Stage{
		Products:    Aligner{Bits: 25, Rounding: rule},
		Sums:        Aligner{Bits: 25, Rounding: rule},
		Accumulator: Aligner{Bits: 25, Rounding: rule, Headroom: 2},
		Floor:       out.MinExponent() - 2, // a zero c counts at its format's smallest exponent
		Result:      nearestEven(out),
	}
	r, nan = Rules{Zero: ZeroPositive, OperandNaN: 0xffc00a3d, QuietC: true}, 0xffc00000
	switch out {
	case mma.FP16:
		r.OperandNaN, nan = 0xfe3d, 0xfe00
	case mma.BF16:
		r.OperandNaN, nan = 0xfffd, 0xffc0
		s.Result.First, s.Result.FirstBits, s.Result.Rounding = mma.NearestEven, 24, mma.TowardZero
	}
	return r, s, nan
}

// rdna3 takes two products a step, and inverts the terms that it should negate.
func rdna3(op mma.Op) Model {
	r, s, nan := rdna(op.Out, mma.TowardZero)
	s.Complement = true
	if op.In == mma.BF16 {
		r.Inputs = SubnormalsZero
	}
	if op.Out != mma.FP16 {
		r.C, s.Floor, s.Result.Flush = SubnormalsZero, 0, FlushAfterRounding
	}
	r.Fused = s
	return staged(op, chain(op.K, 2), r, nan)
}

// rdna4 adds two groups a step, of two 16-bit products or of four 8-bit ones.
func rdna4(op mma.Op) Model {
	r, s, nan := rdna(op.Out, mma.Down)
	s.Accumulator.Reach = 24
	r.Join, r.Group = s, Stage{Products: s.Products, Exponent: ExponentLargest}
	group := 2
	if op.In.Bits() == 8 {
		group, nan, r.OperandNaN = 4, r.OperandNaN, 0
	}
	return staged(op, steps(op.K, 2*group, func(b *builder, step []int) []int { return b.groups(step, group) }), r, nan)
}

// cdna2 is a tree of IEEE 754 operations in fp32 that flush, over steps of 2 or 4 products.
func cdna2(op mma.Op, step int) Model {
	flushing := nearestEven(mma.FP32)
	flushing.Flush = FlushSubnormal
	s := Stage{Result: flushing}
	r := Rules{Inputs: SubnormalsPositive, C: SubnormalsPositive, Product: flushing, Group: s, Merge: s, Join: s, Zero: ZeroIEEE}
	return staged(op, steps(op.K, step, func(b *builder, step []int) []int { return b.merge(b.groups(step, 2)...) }), r, 0)
}

// cdna1 adds c and a step's products exactly, and rounds once. The sign of its zeros is MMA-Sim's.
func cdna1(op mma.Op) Model {
	step := 4
	if op.In == mma.BF16 {
		step = 2
	}
	m := ieee(op.Mode, chain(op.K, step))
	m.Zero = ZeroUnderflow
	return m
}

// cdna is what CDNA 3 and 4 share: a step's products are added without c, and their sum joins c with more bits than c
// gets.
func cdna(op mma.Op) Rules {
	r := Rules{
		Group: Stage{Products: Aligner{Bits: 25, Rounding: mma.TowardZero}, Exponent: ExponentLargest},
		Merge: Stage{Sums: Aligner{Bits: 25, Rounding: mma.Down}, Exponent: ExponentLargest},
		Join: Stage{
			Sums: Aligner{Bits: 33, Rounding: mma.Down}, Accumulator: Aligner{Bits: 25, Rounding: mma.Down},
			Floor: mma.FP32.MinExponent(), Result: nearestEven(mma.FP32),
		},
		Zero: ZeroPositive,
	}
	r.Join.Result.First, r.Join.Result.FirstBits = mma.Down, 32
	if op.In.Bits() <= 8 {
		r.Join.Accumulator.Reach = 25
	}
	// Other products are too large for a sum to underflow, and their twins stay readable by earlier releases.
	r.Join.Result.PositiveZero = op.In.MinExponent() == mma.FP32.MinExponent() || op.Scale != 0
	return r
}

const cdnaNaN = 0xffc00000

// cdna3 takes 128 bits of each operand a step. It adds even and odd fp8 products apart.
func cdna3(op mma.Op) Model {
	r, lanes := cdna(op), 1
	if r.Product = (Rounder{Format: mma.FP32, Overflow: OverflowInfinity}); op.In.Bits() == 8 {
		lanes = 2
	}
	order := steps(op.K, 128/op.In.Bits(), func(b *builder, step []int) (sums []int) {
		for _, lane := range deal(step, lanes) {
			sums = append(sums, b.add(Block{Products: lane}))
		}
		return b.merge(sums...)
	})
	return staged(op, order, r, cdnaNaN)
}

// cdna4 adds 16-bit formats as CDNA 3 does. Narrower products keep only 13 places, in runs of 8.
//
// The twin leaves out what its formats are too narrow to show. The card merges four runs of fp6 or fp4 in turn, which
// loses no bit. Unless both sides are e3m2, their products then reach the first rounding whole.
func cdna4(op mma.Op) Model {
	const places = 13
	a, b := op.In, op.B()
	if a.Bits() > 8 {
		return cdna3(op)
	}
	r, step, run := cdna(op), 32, 8
	if r.Group.Products.Bits = places + 1; a.Bits() == 8 || b.Bits() == 8 {
		step = 16
	}
	span := func(f mma.Format) int { return f.MaxExponent() - f.MinExponent() + f.Precision() - 1 }
	if span(a)+span(b) <= places {
		r.Group.Products, r.Join.Sums, run = Aligner{}, Aligner{}, step
	}
	return staged(op, steps(op.K, step, func(b *builder, step []int) []int { return b.merge(b.groups(step, run)...) }), r, cdnaNaN)
}
