package twin

import (
	"math"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// A kernel reads its operands position by position. A position has a value for each line of a group, and then one
// narrow vector's worth of lanes with their exponents. On the left a row has a whole lane, with its exponent in all
// quarters, and on the right a column has one quarter. A left quarter less a right one is the biased exponent of their
// product.

// everyQuarter has a 1 in each quarter of a lane.
func everyQuarter(lane mma.Format) uint64 {
	quarter := lane.Bits() / quarters
	return 1 | 1<<quarter | 1<<(2*quarter) | 1<<(3*quarter)
}

// coding says how one side writes an exponent e: as origin + sign × e, and as none for a zero.
type coding struct{ origin, sign, none int }

func codings(lane mma.Format) (left, right coding) {
	quarter := lane.Bits() / quarters
	origin := 1 << (quarter - 2)
	return coding{origin + lane.MaxExponent(), 1, 0}, coding{origin, -1, 1<<quarter - 1}
}

// reader gives operands the values and the exponents with which they enter products.
type reader struct {
	lowest, highest int // limit an operand's own exponent, with the bias of a float64
	normal          float64
	flush           Subnormals
	zerosAlign      bool
}

const float64Bias = 1023

func newReader(f mma.Format, r *Rules) reader {
	read := reader{float64Bias + f.MinExponent(), float64Bias + f.MaxExponent(), power(f.MinExponent()), r.Inputs, r.zerosAlign()}
	if r.byScales() {
		read.lowest, read.highest = float64Bias, float64Bias
	}
	return read
}

func (r *reader) flushed(x float64) float64 {
	switch {
	case r.flush == "" || !(math.Abs(x) < r.normal):
		return x
	case r.flush == SubnormalsPositive:
		return 0
	}
	return math.Copysign(0, x)
}

func (r *reader) exponent(x float64) int {
	return min(max(int(math.Float64bits(x)<<1>>53), r.lowest), r.highest) - float64Bias
}

// factor is a block scale.
type factor struct {
	value    float64
	exponent int
}

var unscaled = factor{value: 1}

// factors holds each pattern of each format of scales.
var factors = func() (all [mma.UE4M3 + 1]func() *[256]factor) {
	for s := range all {
		all[s] = sync.OnceValue(func() (table *[256]factor) {
			table = new([256]factor)
			for pattern := range uint64(len(table)) {
				table[pattern] = factor{mma.Scale(s).Float(pattern), mma.Scale(s).Decode(pattern).Exponent}
			}
			return table
		})
	}
	return all
}()

// extent holds the extreme magnitudes of some operands, as float64 patterns without their signs. The lowest is less
// by one, which leaves out zeros.
type extent struct{ low, high uint64 }

var noExtent = extent{low: math.MaxUint64}

func (e extent) with(bits uint64) extent { return extent{min(e.low, bits<<1-1), max(e.high, bits<<1)} }

func (e extent) within(w window) bool {
	return e.low >= math.Float64bits(w.low)<<1-1 && e.high < math.Float64bits(w.high)<<1
}

func (e extent) finite() bool { return e.high < math.Float64bits(math.Inf(1))<<1 }
