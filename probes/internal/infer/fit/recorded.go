package fit

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// NewRecorded starts a search on rows that were not made for it. They are dense, so orders can share no work, and it
// tries fewer cores: a result keeps all its bits or as many as the widest one seen, and blocks are joined to nearest
// even or with their own rounding.
func NewRecorded(op mma.Op, orders []twin.Order) *Search {
	s := New(op, orders)
	s.recorded = true
	return s
}

// plain reports whether a search on a recording tries a core.
func (c core) plain(precision, widest int) bool {
	return (int(c.resultBits) == precision || int(c.resultBits) == widest) && (c.join == 0 || c.join == mma.NearestEven || c.join == c.rounding)
}

// assumeNoUnderflow takes the rows whose terms and result lie highest above the subnormal range to touch neither a floor nor a
// flush of results. In a 16-bit output nearly every row may touch those, and each wrong core would be tried with them all.
func (s *Search) assumeNoUnderflow(seen []observation) {
	const rows, margin = 48, 2
	type height struct{ at, exponent int }
	var heights []height
	for at, o := range seen {
		d := s.op.Out.Decode(o.D)
		if d.Class != mma.Normal || o.touches&(overflow|flushC) != 0 || o.Scaled() || vectors.Products(o.Vector) < 2 {
			continue
		}
		lowest := d.Exponent
		for i, a := range o.A {
			if x, y := s.op.In.Decode(a), s.op.B().Decode(o.B[i]); finite(x) && finite(y) {
				lowest = min(lowest, x.Exponent+y.Exponent)
			}
		}
		if lowest >= s.op.Out.MinExponent()+margin {
			heights = append(heights, height{at, lowest})
		}
	}
	slices.SortStableFunc(heights, func(x, y height) int {
		return cmp.Or(cmp.Compare(seen[x.at].touches&flushInputs, seen[y.at].touches&flushInputs), y.exponent-x.exponent)
	})
	for _, h := range heights[:min(len(heights), rows)] {
		seen[h.at].touches &= flushInputs
	}
}
