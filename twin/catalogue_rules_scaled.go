package twin

import "github.com/tcprobe/tcprobe/mma"

// scaledGroups is NVIDIA's rule for mxf4 and nvf4: each 16 stored products are added exactly and scaled, and those
// sums are aligned with c by the exponents of their scales alone. Its mxf8f6f4 is the plain rule with a Scale.
func scaledGroups(op mma.Op) Model {
	cut := Aligner{Bits: 36, Rounding: mma.TowardZero}
	r := Rules{
		ScaleSums: true,
		Group:     Stage{Exponent: ExponentScales},
		Join: Stage{
			Sums: cut, Accumulator: cut, Floor: -139,
			Result: Rounder{Format: mma.FP32, Bits: 24, Rounding: mma.TowardZero, Overflow: OverflowInfinity},
		},
		Zero: ZeroPositive,
	}
	return staged(op, steps(op.Products(), 64, func(b *builder, step []int) []int { return b.groups(step, 16) }), r, 0x7fffffff)
}
