package mma

import (
	"fmt"
	"slices"
)

// Format is a binary floating-point format. The zero value is no format.
type Format uint8

// The formats that GPUs have; [ParseFormat] and [Formats] give the others too. The 8-, 6- and 4-bit ones are those of
// the Open Compute Project's microscaling specification, apart from the two FNUZ formats of AMD's CDNA 3, which have
// no infinity, and whose one NaN takes the place of −0.
const (
	FP64 Format = iota + 1
	FP32
	TF32
	FP16
	BF16
	E4M3
	E5M2
	E3M2
	E2M3
	E2M1
	E4M3FNUZ
	E5M2FNUZ
)

// specials says which patterns of a format are not finite numbers.
type specials uint8

const (
	ieeeSpecials specials = iota // infinities and NaNs, as in IEEE 754
	oneNaN                       // only the all-ones magnitude, a NaN
	allFinite
	// The rest have no −0.
	signNaN    // only the sign bit by itself, a NaN
	signNaNInf // that NaN, and an infinity at the all-ones magnitude
)

// row is all that defines a format.
type row struct {
	exponent, fraction uint8 // field widths
	padding            uint8 // low bits of the container that carry no value
	bias               int16
	specials           specials
	// names holds the format's name and then its aliases. A format of up to 8 bits needs none: see [row.allNames].
	names string
}

// rows defines the formats. A further one goes at the end of this list, and needs no constant.
var rows = append([]row{
	FP64:                           {11, 52, 0, 1023, ieeeSpecials, "fp64 float64 f64 binary64 double"},
	FP32:                           {8, 23, 0, 127, ieeeSpecials, "fp32 float32 f32 binary32 single float"},
	TF32:                           {8, 10, 13, 127, ieeeSpecials, "tf32 tensorfloat32 tf19"},
	FP16:                           {5, 10, 0, 15, ieeeSpecials, "fp16 float16 f16 binary16 half"},
	BF16:                           {8, 7, 0, 127, ieeeSpecials, "bf16 bfloat16 bfloat"},
	E4M3:                           {4, 3, 0, 7, oneNaN, "e4m3 e4m3fn"},
	E5M2:                           {5, 2, 0, 15, ieeeSpecials, ""},
	E3M2:                           {3, 2, 0, 3, allFinite, ""},
	E2M3:                           {2, 3, 0, 1, allFinite, ""},
	E2M1:                           {2, 1, 0, 1, allFinite, "e2m1 fp4"},
	E4M3FNUZ:                       {4, 3, 0, 8, signNaN, ""},
	E5M2FNUZ:                       {5, 2, 0, 16, signNaN, ""},
	{3, 4, 0, 3, ieeeSpecials, ""}, // e3m4
	{4, 3, 0, 11, signNaN, ""},     // e4m3b11fnuz
}, p3109Rows()...)

// p3109Rows gives the signed formats of 4 to 8 bits of IEEE P3109, as version 3 of its interim report defines them.
func p3109Rows() (all []row) {
	for k := uint8(8); k >= 4; k-- {
		for p := uint8(1); p < k; p++ {
			for _, domain := range []struct {
				letter   byte
				specials specials
			}{{'e', signNaNInf}, {'f', signNaN}} {
				names := fmt.Sprintf("%s%dp%ds%c p3109_k%[2]dp%[3]ds%[4]c", p3109Prefix, k, p, domain.letter)
				all = append(all, row{k - p, p - 1, 0, 1 << (k - p - 1), domain.specials, names})
			}
		}
	}
	return all
}

// layout is a row with the range of exponents that follows from it.
type layout struct {
	row
	emin, emax int16
}

var layouts = func() (all [1 << 8]layout) {
	for f := 1; f < len(rows); f++ {
		r := rows[f]
		all[f] = layout{r, 1 - r.bias, 1<<r.exponent - 1 - r.bias}
		if r.specials == ieeeSpecials || r.fraction == 0 && (r.specials == oneNaN || r.specials == signNaNInf) {
			all[f].emax-- // the top exponent field holds no finite number
		}
	}
	return all
}()

// Formats lists every format, widest first.
func Formats() []Format {
	all := make([]Format, len(rows)-1)
	for i := range all {
		all[i] = Format(i + 1)
	}
	slices.SortStableFunc(all, func(x, y Format) int { return y.Bits() - x.Bits() })
	return all
}

// Valid reports whether f is one of the formats.
func (f Format) Valid() bool { return f > 0 && int(f) < len(rows) }

// Bits is the width of a bit pattern: 32 for tf32.
func (f Format) Bits() int {
	l := &layouts[f]
	return int(1 + l.exponent + l.fraction + l.padding)
}

// Precision is the number of significand bits, the implicit one included.
func (f Format) Precision() int { return int(layouts[f].fraction) + 1 }

// MinExponent is the exponent of the smallest normal number.
func (f Format) MinExponent() int { return int(layouts[f].emin) }

// MaxExponent is the exponent of the largest finite number.
func (f Format) MaxExponent() int { return int(layouts[f].emax) }

// HasInf reports whether the format has infinities.
func (f Format) HasInf() bool {
	return layouts[f].specials == ieeeSpecials || layouts[f].specials == signNaNInf
}

// HasNaN reports whether the format has a NaN.
func (f Format) HasNaN() bool { return layouts[f].specials != allFinite }

// HasNegativeZero reports whether the format has a −0.
func (f Format) HasNegativeZero() bool { return layouts[f].specials < signNaN }

// Negate changes the sign of a pattern. In a format without −0, it leaves the zero and the NaN as they are.
func (f Format) Negate(bits uint64) uint64 {
	if !f.HasNegativeZero() && bits&^f.SignBit() == 0 {
		return bits
	}
	return bits ^ f.SignBit()
}

// SignBit is the bit that a negative number has set. By itself it is −0, if the format has one.
func (f Format) SignBit() uint64 { return 1 << (f.Bits() - 1) }

// Fits reports whether bits has nothing set above the format's width.
func (f Format) Fits(bits uint64) bool { return bits>>(f.Bits()-1) <= 1 }

// Hex writes a bit pattern at the format's full width, such as "0x3c00".
func (f Format) Hex(bits uint64) string { return fmt.Sprintf("0x%0*x", (f.Bits()+3)/4, bits) }
