package gemm

import (
	"encoding/binary"
	"math"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
)

// The fields of a float64.
const (
	fractionBits = 52
	exponentBias = 1023
	signBit      = 1 << 63
)

// converter is [rounding.Round] for many values, in one pass that also counts what it changes.
type converter struct {
	to   mma.Format
	rule mma.Rounding

	normal, largest uint64 // the ends of the normal range, as float64 patterns
	cut, padding    uint64 // the number of bits that a normal number loses, and of zeros that take their place
	sign            uint64
	// Before the low bits are cut, a half is added if half is 1. If toEven is 1 too, it is a half less the smallest
	// step unless the last bit that is kept is set.
	half, toEven uint64

	changed, infinite int
}

func newConverter(f mma.Format, rule mma.Rounding) converter {
	c := converter{
		to: f, rule: rule, sign: f.SignBit(), cut: uint64(mma.FP64.Precision() - f.Precision()),
		normal: uint64(exponentBias+f.MinExponent()) << fractionBits, largest: math.Float64bits(f.Float(f.Largest())),
	}
	if f == mma.TF32 {
		c.padding = uint64(mma.FP32.Precision() - f.Precision())
	}
	if rule != mma.TowardZero && c.cut > 0 {
		c.half = 1
	}
	if rule == mma.NearestEven {
		c.toEven = c.half
	}
	return c
}

// store rounds values into dst. It stops at the first that the format cannot take, and returns how many it stored.
func (c *converter) store(dst []byte, values []float64) int {
	var room [256]uint64
	for from := 0; from < len(values); from += len(room) {
		run := values[from:min(from+len(room), len(values))]
		patterns := room[:len(run)]
		for i := c.normals(patterns, run); i < len(run); i += 1 + c.normals(patterns[i+1:], run[i+1:]) {
			var ok bool
			if patterns[i], ok = c.other(run[i]); !ok {
				return from + i
			}
		}
		put(dst[from*width(c.to):], width(c.to), patterns)
	}
	return len(values)
}

func put(dst []byte, size int, patterns []uint64) {
	switch size {
	case 1:
		for i, p := range patterns {
			dst[i] = byte(p)
		}
	case 2:
		for i, p := range patterns {
			binary.LittleEndian.PutUint16(dst[2*i:], uint16(p))
		}
	case 4:
		for i, p := range patterns {
			binary.LittleEndian.PutUint32(dst[4*i:], uint32(p))
		}
	default:
		for i, p := range patterns {
			binary.LittleEndian.PutUint64(dst[8*i:], p)
		}
	}
}

// normals rounds values until it meets one outside the normal range, and returns how many it rounded.
func (c *converter) normals(patterns []uint64, values []float64) int {
	low, normal, span, sign := uint64(1)<<c.cut-1, c.normal, c.largest-c.normal, c.sign
	offset, last, shift := 1<<fractionBits+c.half<<c.cut>>1-c.toEven, c.toEven<<c.cut, (c.cut-c.padding)&63
	var changed uint64
	patterns, i := patterns[:len(values)], 0
	for ; i < len(values); i++ {
		bits := math.Float64bits(values[i])
		above := bits&^signBit - normal
		if above > span {
			break
		}
		odd := -((above + 1<<fractionBits) & last) >> 63 // with one bit of precision, that of the exponent field
		changed += -(bits & low) >> 63
		patterns[i] = (above+offset+odd)&^low>>shift | sign&-(bits>>63)
	}
	c.changed += int(changed)
	return i
}

// other rounds a value outside the normal range.
func (c *converter) other(x float64) (pattern uint64, ok bool) {
	magnitude := math.Float64bits(x) &^ signBit
	if magnitude > c.largest {
		return c.beyond(x)
	}
	exponent := max(magnitude>>fractionBits, 1)
	significand := magnitude - (exponent-1)<<fractionBits
	cut := min(c.cut+c.normal>>fractionBits-exponent, 63)
	if significand&(1<<cut-1) != 0 {
		c.changed++
	}
	pattern = (significand + c.half<<cut>>1 - c.toEven&^(significand>>cut)) >> cut << c.padding
	if math.Signbit(x) {
		pattern = c.to.Negate(pattern)
	}
	return pattern, true
}

// beyond rounds a NaN, an infinity, or a number above the largest.
func (c *converter) beyond(x float64) (pattern uint64, ok bool) {
	if pattern, ok = rounding.Round(c.to, x, c.rule); finite(x) {
		if c.changed++; c.to.Decode(pattern).Class == mma.Inf {
			c.infinite++
		}
	}
	return pattern, ok
}
