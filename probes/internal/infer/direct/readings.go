package direct

import (
	"fmt"

	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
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
	Subnormals            Subnormals
	// Inexact shows a product that lost bits, if many did.
	Inexact []vectors.Shown
	Causes  []Cause
	// Wide is set if sums have more bits than the output, or hide steps.
	Wide bool
}

// Read runs every test but [Plan.Chance] and [Plan.Blocks], whose outcome it takes. Unless the unit repeats its
// answers, it leaves out those that compare two rounded results.
func (p *Plan) Read(blocks Blocks, repeats bool) *Readings {
	r := &Readings{Carries: p.Carries(), Subnormals: p.Subnormals()}
	add := func(causes []Cause, explains ...domain.Kind) {
		for _, c := range causes {
			r.Causes = append(r.Causes, Cause{c.Text, c.Evidence, explains})
		}
	}
	distance := []domain.Kind{domain.Window, domain.Small, domain.Large}
	add(p.specials(), domain.Specials)
	add(p.lanes(), domain.Subnormals)
	var multiplier []Cause
	multiplier, r.Inexact = p.multiplier()
	add(multiplier, append(distance, domain.Width)...)
	add(p.flushedProducts(), domain.Small)
	add(p.overflowingProducts(), domain.Large)
	add(p.Shifts(), distance...)
	if repeats {
		add(p.zeros(), append(distance, domain.Zeros)...)
		add(p.sticky(), distance...)
	}
	if wide := p.wideSums(); wide != nil {
		r.Wide = true
		add(cause(fmt.Sprintf("inner sums are wider than %v, or carry their errors along", p.op.Out), wide...), domain.Window)
	} else if r.Wide = blocks.Hidden != nil; r.Wide && repeats {
		add(cause("the order of the terms within what looks like one block changes the result", blocks.Hidden...))
	}
	if r.Carries.Wrap != "" && p.predictsWrap(r.Carries) {
		add(cause(r.Carries.Text(), r.Carries.Evidence...), domain.Carries)
	} else if r.Carries.Wrap != "" {
		r.Carries.Wrap, r.Carries.Evidence = "", r.Carries.Evidence[:1]
	}
	if !blocks.Confirmed {
		return r
	}
	if r.Order, r.Blocks, r.Aligner = p.order, blocks.Evidence, p.aligner(); !r.Wide {
		r.Sums, r.Across = p.sums(p.places), p.sums([]int{vectors.C, p.lastProducts()[0]})
	}
	if r.Sums.Rule != 0 && !p.roundsOnce(r.Sums, r.Aligner) {
		r.Order, r.Blocks, r.Sums, r.Across, r.Aligner, r.Wide = twin.Order{}, nil, Rounding{}, Rounding{}, Rounding{}, true
	}
	// If the last block of a chain rounds otherwise, what looks like the others' rounding may be the next one's aligner.
	if all := p.order.Blocks(); len(all[len(all)-1].Products) > 0 && len(all) > 1 && r.Sums.Rule != 0 && r.Across.Rule != r.Sums.Rule {
		r.Sums = Rounding{}
	}
	return r
}

// Admits reports whether a twin has the block size and the rounding that were read. One that has not can hold on a set
// only because that set hides them.
func (r *Readings) Admits(m twin.Model) bool {
	return (r.Order.K() == 0 || shape.Describe(r.Order).Size == shape.Describe(shape.Rounded(m)).Size) &&
		(r.Sums.Rule == 0 || r.Sums.Rule == shape.StagesOf(m).Block.Rounding)
}
