package direct

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Readings is what directed vectors show of a unit by themselves. What they do not show is left zero.
type Readings struct {
	// Order is set if fresh vectors confirmed it, and Blocks holds some of them.
	Order  twin.Order
	Blocks []vectors.Shown
	// Sums is the rounding of the widest block, and Across that of the block that is added last.
	Sums, Across, Aligner Rounding
	Carries               Carries
	Subnormals            struct {
		Count, Uniform bool
		Evidence       vectors.Shown
	}
	Causes []Cause
	// Wide is set if sums have more bits than the output, and Stochastic if they are rounded at random.
	Wide, Stochastic bool
}

// Drop takes away the readings whose evidence is in doubt.
func (r *Readings) Drop(doubted func([]vectors.Shown) bool) {
	if doubted(r.Blocks) {
		r.Order = twin.Order{}
	}
	for _, rounding := range []*Rounding{&r.Sums, &r.Across, &r.Aligner} {
		if doubted(rounding.Evidence) {
			*rounding = Rounding{}
		}
	}
	if doubted(r.Carries.Evidence) {
		r.Carries = Carries{Bits: -1}
	}
	r.Subnormals.Uniform = r.Subnormals.Uniform && !doubted([]vectors.Shown{r.Subnormals.Evidence})
	r.Causes = slices.DeleteFunc(r.Causes, func(c Cause) bool { return doubted(c.Evidence) })
}

// Admits reports whether a twin has the block size and the rounding that were read. One that has not can hold on a set
// only because that set hides them.
func (r *Readings) Admits(m twin.Model) bool {
	return (r.Order.K() == 0 || shape.Describe(r.Order).Size == shape.Describe(shape.Rounded(m)).Size) &&
		(r.Sums.Rule == 0 || r.Sums.Rule == shape.StagesOf(m).Block.Rounding)
}
