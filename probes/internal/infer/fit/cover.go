package fit

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// Two values are enough to put a feature in doubt. A few more give the next batch more to tell apart.
const (
	enoughValues = 3
	enoughOrders = 8
)

// values collects what one feature is in the models found so far.
type values []string

func (v values) wants(x string, enough int) bool { return len(v) < enough && !slices.Contains(v, x) }

func (v *values) add(x string) {
	if !slices.Contains(*v, x) {
		*v = append(*v, x)
	}
}

// numbers is values for a feature that is a small number.
type numbers struct {
	has           [mma.MaxK + 1]bool
	count, lowest int
}

// wants reports whether x is new, and either the lowest yet or one of the first few.
func (n *numbers) wants(x, enough int) bool { return !n.has[x] && (n.count < enough || x < n.lowest) }

func (n *numbers) add(x int) {
	if n.count == 0 || x < n.lowest {
		n.lowest = x
	}
	if !n.has[x] {
		n.has[x], n.count = true, n.count+1
	}
}

// found says which values the models found so far have. A model is worth checking only if it would add one.
type found struct {
	core                 [parameters]numbers
	size, immediate      numbers
	order, grouping, sum values
}

const parameters = 8

// parameters returns each feature of a core as a small number.
func (c core) parameters() [parameters]int {
	width := int(c.extra) - MinExtra
	if c.exact {
		width = twin.MaxExtraBits + 1 - MinExtra
	}
	return [...]int{
		width, int(c.resultBits), int(c.alignment), int(c.rounding), int(c.join), int(cmp.Or(c.join, c.rounding)),
		number(c.normalise), number(c.wide),
	}
}

func number(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (f *found) wantsCore(c core) bool {
	for i, x := range c.parameters() {
		if f.core[i].wants(x, enoughValues) {
			return true
		}
	}
	return false
}

func (f *found) wantsOrder(o twin.Order, d shape.Description) bool {
	return f.order.wants(o.String(), enoughOrders) || f.size.wants(d.Size, enoughValues) ||
		f.immediate.wants(number(d.Immediate), 2) || f.grouping.wants(d.Grouping, 2) || f.sum.wants(d.Sum, 2)
}

func (f *found) add(c core, o twin.Order, d shape.Description) {
	for i, x := range c.parameters() {
		f.core[i].add(x)
	}
	f.size.add(d.Size)
	f.immediate.add(number(d.Immediate))
	f.order.add(o.String())
	f.grouping.add(d.Grouping)
	f.sum.add(d.Sum)
}

// maxSpare bounds the cores, beyond those of the models found, that are tried with each overflow rule and floor.
const maxSpare = 256

// cover searches the open branches, and drops the cores that it refutes.
func (s *Search) cover() (models []twin.Model) {
	var f found
	var spare []twin.Model
	var dropped []int
	for i := range s.branches {
		b := &s.branches[i]
		if len(b.cores) == 0 {
			continue
		}
		d, screen := shape.Describe(b.order), s.screen(*b)
		newOrder := f.wantsOrder(b.order, d)
		dropped, s.work = dropped[:0], s.work+len(b.cores)/2
		for at, c := range b.cores {
			if screen.passed[c.aligner] < 0 {
				dropped = append(dropped, at)
				continue
			}
			wanted := newOrder || f.wantsCore(c)
			switch {
			case s.overBudget():
				return models
			case !wanted && len(spare) == maxSpare:
			case screen.refuted(c):
				dropped = append(dropped, at)
			case !wanted:
				spare = append(spare, c.model(s.op, b.order))
			default:
				m := c.model(s.op, b.order)
				if _, ok := s.settle(&m, flushInputs, 0); ok {
					f.add(c, b.order, d)
					models, newOrder, s.limit = append(models, m), false, min(s.limit, s.work+workToCompare/100*s.Effort)
				} else {
					dropped = append(dropped, at)
				}
			}
		}
		b.drop(dropped)
	}
	if len(models) == 0 {
		return nil
	}
	cores := slices.Concat(models, spare)
	for corner := flushInputs; corner < afterCorners; corner <<= 1 {
		if corner == overflow || corner == floor {
			models = append(models, s.vary(models, cores, corner)...)
		} else { // no feature is read from these, so a rival for the next batch to refute is enough
			models = append(models, s.vary(models, cores[:1], corner)...)
		}
	}
	return models
}

// drop removes the cores at some ascending indices. Where they are few, it leaves them to be refuted again, so that
// branches go on sharing their memory.
func (b *branch) drop(indices []int) {
	if len(indices) < len(b.cores)/2 {
		return
	}
	left := make([]core, 0, len(b.cores)-len(indices))
	for at, c := range b.cores {
		if len(indices) > 0 && indices[0] == at {
			indices = indices[1:]
		} else {
			left = append(left, c)
		}
	}
	b.cores = left
}

// vary returns models that have values of a corner that those already found lack.
func (s *Search) vary(found, cores []twin.Model, corner corners) (more []twin.Model) {
	for i := 0; len(more) < enoughValues; i++ {
		if sample := (twin.Model{In: s.op.In, Out: s.op.Out, Variant: s.op.Variant}); !choose(&sample, corner, i) {
			break
		}
		if slices.ContainsFunc(found, func(m twin.Model) bool { same := m; return choose(&same, corner, i) && same == m }) {
			continue
		}
		for _, m := range cores {
			if !choose(&m, corner, i) || s.overBudget() {
				continue
			}
			if _, ok := s.settle(&m, flushInputs, corner); ok {
				more = append(more, m)
				break
			}
		}
	}
	return more
}
