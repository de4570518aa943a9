package mma

import (
	"fmt"
	"slices"
	"strings"
)

// Format is a binary floating-point format. The zero value is no format.
type Format uint8

// The formats. The 8-, 6- and 4-bit ones are those of the Open Compute Project's microscaling specification,
// apart from the two FNUZ formats of AMD's CDNA 3, which have no infinity, and whose one NaN takes the place of −0.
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
	signNaN // only the sign bit by itself, a NaN
)

type layout struct {
	exponent, fraction uint8 // field widths
	padding            uint8 // low bits of the container that carry no value
	specials           specials
	emin, emax         int16
}

var layouts = [...]layout{
	FP64: {11, 52, 0, ieeeSpecials, -1022, 1023},
	FP32: {8, 23, 0, ieeeSpecials, -126, 127},
	TF32: {8, 10, 13, ieeeSpecials, -126, 127},
	FP16: {5, 10, 0, ieeeSpecials, -14, 15},
	BF16: {8, 7, 0, ieeeSpecials, -126, 127},
	E4M3: {4, 3, 0, oneNaN, -6, 8},
	E5M2: {5, 2, 0, ieeeSpecials, -14, 15},
	E3M2: {3, 2, 0, allFinite, -2, 4},
	E2M3: {2, 3, 0, allFinite, 0, 2},
	E2M1: {2, 1, 0, allFinite, 0, 2},

	E4M3FNUZ: {4, 3, 0, signNaN, -7, 7},
	E5M2FNUZ: {5, 2, 0, signNaN, -15, 15},
}

// names holds each format's own name, and then its aliases without their hyphens and underscores.
var names = [...][]string{
	FP64: {"fp64", "f64", "binary64", "float64", "double"},
	FP32: {"fp32", "f32", "binary32", "float32", "single", "float"},
	TF32: {"tf32", "tensorfloat32", "tf19"},
	FP16: {"fp16", "f16", "binary16", "float16", "half"},
	BF16: {"bf16", "bfloat16", "bfloat"},
	E4M3: {"e4m3", "fp8e4m3", "e4m3fn", "float8e4m3fn"},
	E5M2: {"e5m2", "fp8e5m2", "float8e5m2"},
	E3M2: {"e3m2", "fp6e3m2", "float6e3m2fn"},
	E2M3: {"e2m3", "fp6e2m3", "float6e2m3fn"},
	E2M1: {"e2m1", "fp4e2m1", "float4e2m1fn", "fp4"},

	E4M3FNUZ: {"e4m3fnuz", "fp8e4m3fnuz", "float8e4m3fnuz"},
	E5M2FNUZ: {"e5m2fnuz", "fp8e5m2fnuz", "float8e5m2fnuz"},
}

// Formats lists every format, widest first.
func Formats() []Format {
	return []Format{FP64, FP32, TF32, FP16, BF16, E4M3, E5M2, E4M3FNUZ, E5M2FNUZ, E3M2, E2M3, E2M1}
}

// ParseFormat reads a format's name or a usual alias, such as "half" or "fp8-e4m3", in any letter case.
func ParseFormat(name string) (Format, error) {
	key := strings.ToLower(name)
	for _, separator := range []string{"-", "_", " "} {
		key = strings.ReplaceAll(key, separator, "")
	}
	var valid []string
	for _, f := range Formats() {
		if slices.Contains(names[f], key) {
			return f, nil
		}
		valid = append(valid, f.String())
	}
	return 0, fmt.Errorf("unknown format %.40q: use one of %s", name, strings.Join(valid, ", "))
}

// Valid reports whether f is one of the formats.
func (f Format) Valid() bool { return f > 0 && int(f) < len(layouts) }

// String returns the format's name, such as "fp16". It is empty for the zero value.
func (f Format) String() string {
	if !f.Valid() {
		return ""
	}
	return names[f][0]
}

// MarshalText writes the format's name.
func (f Format) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText reads what [ParseFormat] reads. Empty text is the zero value.
func (f *Format) UnmarshalText(text []byte) (err error) {
	*f = 0
	if len(text) > 0 {
		*f, err = ParseFormat(string(text))
	}
	return err
}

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
func (f Format) HasInf() bool { return layouts[f].specials == ieeeSpecials }

// HasNaN reports whether the format has a NaN.
func (f Format) HasNaN() bool { return layouts[f].specials != allFinite }

// HasNegativeZero reports whether the format has a −0.
func (f Format) HasNegativeZero() bool { return layouts[f].specials != signNaN }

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
