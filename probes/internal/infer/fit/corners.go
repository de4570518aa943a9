package fit

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

var (
	overflows = []twin.Overflow{twin.OverflowInfinity, twin.OverflowIEEE, twin.OverflowSaturate}
	flushes   = []twin.Flush{"", twin.FlushBeforeRounding, twin.FlushAfterRounding, twin.FlushSubnormal}
	zeroSigns = []twin.ZeroSign{twin.ZeroPositive, twin.ZeroIEEE, twin.ZeroUnderflow, twin.ZeroIEEE}
)

// choose gives a corner of the model its i-th value, counting from the plainest, if it has so many.
func choose(m *twin.Model, corner corners, i int) bool {
	switch {
	case corner == flushInputs && i < 2:
		m.FlushInputs = i == 1
	case corner == overflow && i < len(overflows):
		m.Overflow = overflows[i]
	case corner == flushC && i < 2:
		m.FlushC = i == 1
	case corner == flushResults && i < len(flushes):
		m.FlushResults = flushes[i]
	case corner == floor && i == 0:
		m.Floor = 0
	case corner == floor && !m.Exact && m.Out.MinExponent()+1-i >= MinFloor(mma.Op{Mode: mma.Mode{In: m.In, Out: m.Out}, Variant: m.Variant}):
		m.Floor = m.Out.MinExponent() + 1 - i
	case corner == zeroSign && i < len(zeroSigns):
		m.Zero, m.FromZero = zeroSigns[i], i == len(zeroSigns)-1
	default:
		return false
	}
	return true
}

// settle chooses the corners from one onward, apart from a fixed one, so that the model agrees with every
// observation. If it cannot, it returns the earlier corners that may be to blame. A corner that is not to blame
// for a failure is not tried again with another value.
func (s *Search) settle(m *twin.Model, corner, fixed corners) (corners, bool) {
	switch corner {
	case afterCorners:
		return s.check(m)
	case fixed:
		return s.settle(m, corner<<1, fixed)
	}
	var blamed corners
	for i := 0; choose(m, corner, i); i++ {
		conflict, ok := s.settle(m, corner<<1, fixed)
		if ok || conflict&corner == 0 {
			return conflict, ok
		}
		blamed |= conflict
	}
	return blamed &^ corner, false
}
