package twin

import (
	"cmp"
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/tcprobe/tcprobe/mma"
)

// This file holds the IEEE 754 arithmetic that a library does outside the matrix unit.

// addSums takes nil as zeros.
func addSums[T float32 | float64](sums, terms []T) {
	if terms == nil {
		for i := range sums {
			sums[i] += 0 // which makes −0 positive
		}
		return
	}
	for i, x := range terms[:len(sums)] {
		sums[i] += x
	}
}

// multiplyAdd sets each sum to sum × alpha + c, rounded once. It takes nil as zeros.
func multiplyAdd[T float32 | float64](sums []T, alpha T, c []T) {
	for i, x := range sums {
		var term float64
		if c != nil {
			term = float64(c[i])
		}
		sum := math.FMA(float64(x), float64(alpha), term)
		if unsafe.Sizeof(x) == 4 && term != 0 && math.Float64bits(sum)&1 == 0 {
			// The product is exact in a float64. Rounding the sum to odd makes the second rounding harmless.
			product := float64(float64(x) * float64(alpha))
			rest := sum - product
			if lost := (product - (sum - rest)) + (term - rest); lost > 0 || lost < 0 {
				sum = math.Nextafter(sum, math.Copysign(math.Inf(1), lost))
			}
		}
		sums[i] = T(sum)
	}
}

// nearestBF16 returns the nearest bf16 as an fp32 pattern. It does not take a NaN.
func nearestBF16(x float32) uint32 {
	bits := math.Float32bits(x)
	return (bits + 0x7fff + bits>>16&1) &^ 0xffff
}

// roundSums rounds to a format with infinities, if one is given.
func roundSums[T float32 | float64](sums []T, f mma.Format) {
	switch {
	case f == 0 || f.Precision() >= formatOf[T]().Precision():
	case f == mma.BF16 && formatOf[T]() == mma.FP32:
		for i, x := range sums {
			if !math.IsNaN(float64(x)) {
				sums[i] = T(math.Float32frombits(nearestBF16(float32(x))))
			}
		}
	default:
		// Adding a power of two whose last bit is the format's last rounds the magnitude.
		e := newEncoder(f)
		for i, x := range sums {
			magnitude := math.Float64bits(float64(x)) &^ (1 << 63)
			if magnitude > e.largest || magnitude < e.signed {
				pattern, _ := f.Round(float64(x))
				sums[i] = T(f.Float(pattern))
				continue
			}
			large := math.Float64frombits(max(magnitude>>52<<52, e.normal) + uint64(e.dropped)<<52)
			sums[i] = T(math.Copysign(math.Float64frombits(magnitude)+large-large, float64(x)))
		}
	}
}

// cast stores sums in D.
func cast[T float32 | float64](d Matrix, sums []T, plan *Plan) (overflows int, refused *CastError) {
	f, w := d.Format, width(d.Format)
	e, single := newEncoder(f), formatOf[T]() == mma.FP32
	largest := math.Float64frombits(e.largest)
	for i := 0; plan.Flush && i < len(sums); i++ {
		if math.Abs(float64(sums[i])) < math.Float64frombits(e.normal) {
			sums[i] *= 0
		}
	}
	for i := range d.Rows {
		data, step := d.row(i, 0)
		row := sums[i*d.Columns:][:d.Columns]
		for j := 0; j < len(row); j++ {
			if single && (f == mma.BF16 || f == mma.FP32) {
				if j += castOrdinary(data[j*step:], step, row[j:], f); j == len(row) {
					break
				}
			}
			x := float64(row[j])
			if plan.Saturate {
				x = min(max(x, -largest), largest)
			}
			pattern, ok := e.round(x)
			switch {
			case !ok:
				return overflows, &CastError{Row: i, Column: j, Value: x, Format: f}
			case math.IsNaN(x):
				pattern = cmp.Or(plan.NaN, pattern)
			case math.Abs(x) > largest && !math.IsInf(x, 0) && f.Decode(pattern).Class == mma.Inf:
				overflows++
			}
			put(data[j*step:], w, pattern)
		}
	}
	return overflows, nil
}

// castOrdinary stores fp32 sums in fp32 or bf16 until it meets one beyond bf16's finite range, and returns how many.
func castOrdinary[T float32 | float64](data []byte, step int, sums []T, f mma.Format) int {
	const largest = 0x7f7f0000
	for j, x := range sums {
		bits := math.Float32bits(float32(x))
		switch {
		case bits&^(1<<31) > largest:
			return j
		case f == mma.BF16:
			binary.LittleEndian.PutUint16(data[j*step:], uint16(nearestBF16(float32(x))>>16))
		default:
			binary.LittleEndian.PutUint32(data[j*step:], bits)
		}
	}
	return len(sums)
}
