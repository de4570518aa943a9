package twin

import "github.com/tcprobe/tcprobe/mma"

// amx is Intel's TDPBF16PS and TDPFP16PS, from its manual: even and odd products form two chains of fused
// multiply-adds, whose sum is added to c.
func amx(op mma.Op) Model {
	s := Stage{Result: nearestEven(mma.FP32)}
	s.Result.Flush = FlushAfterRounding
	r := Rules{C: SubnormalsZero, Group: s, Merge: s, Join: s, Zero: ZeroIEEE, FromZero: true}
	if op.In == mma.BF16 {
		r.Inputs = SubnormalsZero
	}
	order := steps(op.K, op.K, func(b *builder, step []int) (ends []int) {
		for _, lane := range deal(step, 2) {
			var sum []int
			for _, p := range lane {
				sum = []int{b.add(Block{Sums: sum, Products: []int{p}})}
			}
			ends = append(ends, sum...)
		}
		return b.merge(ends...)
	})
	return staged(op, order, r, 0)
}

// bfdot is Arm's BFDOT and BFMMLA without FPCR.EBF: c + (p0 + p1), with products and sums rounded to odd.
func bfdot(op mma.Op) Model {
	odd := Rounder{Format: mma.FP32, Bits: 24, Rounding: mma.ToOdd, Flush: FlushBeforeRounding, Overflow: OverflowInfinity}
	s := Stage{Result: odd}
	r := Rules{Inputs: SubnormalsZero, C: SubnormalsZero, Product: odd, Group: s, Join: s, Zero: ZeroIEEE}
	return staged(op, steps(op.K, 2, func(b *builder, step []int) []int { return b.groups(step, 2) }), r, 0x7fc00000)
}
