package mma

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Scale is the format of a block scale, which has 8 bits and no sign. The zero value means that there are no scales.
type Scale uint8

// The formats of scales.
const (
	UE8M0 Scale = iota + 1 // the powers of two from 2^−127 to 2^127, and a NaN
	UE4M3                  // e4m3 with its sign bit ignored
)

var scaleNames = []string{"", "ue8m0", "ue4m3"}

// ParseScale reads the name of a scale's format, in any letter case.
func ParseScale(name string) (Scale, error) {
	for s := UE8M0; s.Valid(); s++ {
		if key := strings.ToLower(name); key == s.String() || "u"+key == s.String() {
			return s, nil
		}
	}
	return 0, fmt.Errorf("unknown format of scales %.40q: use %s", name, strings.Join(scaleNames[1:], " or "))
}

// Valid reports whether s is one of the formats.
func (s Scale) Valid() bool { return s > 0 && int(s) < len(scaleNames) }

// String returns the format's name. It is empty for the zero value.
func (s Scale) String() string {
	if !s.Valid() {
		return ""
	}
	return scaleNames[s]
}

// MarshalText writes the format's name.
func (s Scale) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what [ParseScale] reads. Empty text is the zero value.
func (s *Scale) UnmarshalText(text []byte) (err error) {
	*s = 0
	if len(text) > 0 {
		*s, err = ParseScale(string(text))
	}
	return err
}

// Precision is the number of significand bits, the implicit one included.
func (s Scale) Precision() int {
	if s == UE4M3 {
		return E4M3.Precision()
	}
	return 1
}

// One is the pattern of 1.
func (s Scale) One() uint64 {
	one, _ := s.Exact(1)
	return one
}

const ue8m0Bias = 127

// Decode takes a pattern apart.
func (s Scale) Decode(bits uint64) Number {
	switch {
	case s == UE4M3:
		return E4M3.Decode(bits &^ E4M3.SignBit())
	case bits == math.MaxUint8:
		return Number{Class: NaN}
	}
	return Number{Significand: 1, Exponent: int(bits) - ue8m0Bias, Class: Normal}
}

// Float returns the value of a pattern.
func (s Scale) Float(bits uint64) float64 {
	n := s.Decode(bits)
	if n.Class == NaN {
		return math.NaN()
	}
	return math.Ldexp(float64(n.Significand), n.Exponent-s.Precision()+1)
}

// Exact returns the pattern of x, if the format holds that value.
func (s Scale) Exact(x float64) (bits uint64, ok bool) {
	if s == UE4M3 {
		bits, _ = E4M3.Round(math.Abs(x))
	} else if _, e := math.Frexp(x); math.IsNaN(x) {
		bits = math.MaxUint8
	} else {
		bits = uint64(uint8(e - 1 + ue8m0Bias))
	}
	return bits, s.Float(bits) == x || math.IsNaN(x)
}

// ScaledVector is a vector with its block scales. Each of SA and SB has one scale for every ScaleBlock products of the
// op, the last block perhaps short. Both are empty if the op has no scales.
type ScaledVector struct {
	Vector
	SA, SB []uint64
}

// Links cuts a vector of any length into one for each instruction of a chain. They share its memory, and each has its
// c, which the caller replaces by the result of the one before.
func (o Op) Links(v ScaledVector) (links []ScaledVector) {
	part := func(values []uint64, n int) []uint64 {
		return values[min(len(links)*n, len(values)):min((len(links)+1)*n, len(values))]
	}
	for len(links) == 0 || len(links)*o.K < len(v.A) {
		links = append(links, ScaledVector{Vector{part(v.A, o.K), part(v.B, o.K), v.C}, part(v.SA, o.Scales()), part(v.SB, o.Scales())})
	}
	return links
}

// ScaledBatch is a batch with its block scales. SA and SB hold [Op.Scales] patterns for each vector.
type ScaledBatch struct {
	Batch
	SA, SB []uint64
}

func (b ScaledBatch) scales() int { return len(b.SA) / max(b.Len(), 1) }

// Vector returns vector i, which shares the batch's memory.
func (b ScaledBatch) Vector(i int) ScaledVector {
	lo, hi := i*b.scales(), (i+1)*b.scales()
	return ScaledVector{b.Batch.Vector(i), b.SA[lo:hi:hi], b.SB[lo:hi:hi]}
}

// Slice returns the vectors from i up to j, which share the batch's memory.
func (b ScaledBatch) Slice(i, j int) ScaledBatch {
	lo, hi := i*b.scales(), j*b.scales()
	return ScaledBatch{b.Batch.Slice(i, j), b.SA[lo:hi:hi], b.SB[lo:hi:hi]}
}

// Append adds a copy of v, padded with zeros and with scales of 1. It panics if v is too long for the op.
func (b *ScaledBatch) Append(op Op, v ScaledVector) {
	b.K = op.K
	b.Batch.Append(v.Vector)
	if n := op.Scales(); n > 0 {
		ones := slices.Repeat([]uint64{op.Scale.One()}, n)
		b.SA = append(append(b.SA, v.SA...), ones[len(v.SA):]...)
		b.SB = append(append(b.SB, v.SB...), ones[len(v.SB):]...)
	}
}

// Check reports whether the batch has the shape that the op needs, whether its patterns fit the formats, and
// whether a is as sparse as it must be.
func (b ScaledBatch) Check(op Op) error {
	if b.K != op.K || len(b.A) != b.K*len(b.C) || len(b.B) != len(b.A) {
		return fmt.Errorf("%v needs %d values of a and of b for each c, but the batch has k = %d, %d a, %d b and %d c",
			op, op.K, b.K, len(b.A), len(b.B), len(b.C))
	}
	if n := op.Scales(); len(b.SA) != n*b.Len() || len(b.SB) != len(b.SA) {
		return fmt.Errorf("%v needs %d scales of a and of b for each c, but the batch has %d and %d for %d c",
			op, n, len(b.SA), len(b.SB), b.Len())
	}
	if !op.In.Fits(union(b.A)) || !op.B().Fits(union(b.B)) || !op.Out.Fits(union(b.C)) {
		return fmt.Errorf("%v takes %d-bit operands and a %d-bit c, but the batch has a wider pattern",
			op, min(op.In.Bits(), op.B().Bits()), op.Out.Bits())
	}
	if union(b.SA)|union(b.SB) > math.MaxUint8 {
		return fmt.Errorf("%v takes 8-bit scales, but the batch has a wider pattern", op)
	}
	if at := op.Sparse.Breach(op.In, b.A); at >= 0 {
		return fmt.Errorf("vector %d breaks the sparsity of %v at a%d: %s", at/b.K+1, op, at%b.K+1, op.Sparse.Rule())
	}
	return nil
}

func union(patterns []uint64) (all uint64) {
	for _, p := range patterns {
		all |= p
	}
	return all
}
