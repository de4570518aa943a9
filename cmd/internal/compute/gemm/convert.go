package gemm

import (
	"encoding/binary"
	"math"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
)

// converter is [number.Round] for many values, in one pass that also counts what it changes.
type converter struct {
	to   mma.Format
	rule mma.Rounding

	changed, infinite int
}

func newConverter(f mma.Format, rule mma.Rounding) converter { return converter{to: f, rule: rule} }

// store rounds values into dst. It stops at the first that the format cannot take, and returns how many it stored.
func (c *converter) store(dst []byte, values []float64) int {
	const fraction, bias = 52, 1023
	f, size := c.to, width(c.to)
	largest, normal := math.Float64bits(f.Float(f.Largest())), uint64(bias+f.MinExponent())
	kept, sign := uint(f.Precision()-1), f.SignBit()
	var padding uint
	if f == mma.TF32 {
		padding = uint(mma.FP32.Precision() - f.Precision())
	}
	// The rule decides what is added before the low bits are cut: nothing, a half, or a half less the smallest step
	// unless the last bit that is kept is set.
	var half, toEven, signedZero uint64
	if c.rule != mma.TowardZero && f != mma.FP64 {
		half = 1
	}
	if c.rule == mma.NearestEven {
		toEven = half
	}
	if f.HasNegativeZero() {
		signedZero = 1
	}
	var changed uint64
	for i, x := range values {
		bits := math.Float64bits(x)
		magnitude := bits &^ (1 << 63)
		exponent := max(magnitude>>fraction, 1)
		significand := magnitude - (exponent-1)<<fraction
		field := max(exponent, normal)
		cut := min(uint64(fraction-kept)+field-exponent, 63) & 63
		rounded := (significand + half<<cut>>1 - toEven&^(significand>>cut)) >> cut
		pattern := ((field-normal)<<(kept&63) + rounded) << (padding & 63)
		pattern |= sign & -(bits >> 63 & (signedZero | -pattern>>63))
		lost := -(significand & (1<<cut - 1)) >> 63
		if magnitude > largest {
			var ok bool
			if pattern, ok = c.beyond(x); !ok {
				return i
			}
			lost = 0
		}
		changed += lost
		switch size {
		case 1:
			dst[i] = byte(pattern)
		case 2:
			binary.LittleEndian.PutUint16(dst[2*i:], uint16(pattern))
		case 4:
			binary.LittleEndian.PutUint32(dst[4*i:], uint32(pattern))
		default:
			binary.LittleEndian.PutUint64(dst[8*i:], pattern)
		}
	}
	c.changed += int(changed)
	return len(values)
}

// beyond rounds a NaN, an infinity, or a number above the largest.
func (c *converter) beyond(x float64) (pattern uint64, ok bool) {
	if pattern, ok = number.Round(c.to, x, c.rule); finite(x) {
		if c.changed++; c.to.Decode(pattern).Class == mma.Inf {
			c.infinite++
		}
	}
	return pattern, ok
}
