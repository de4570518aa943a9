// Package domain finds a wide, plainly described set of vectors on which a twin gives a unit's results.
// It runs nothing on the unit.
package domain

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

const (
	// maxLimits keeps a description plain.
	maxLimits = 5
	// leastShare is the part of all vectors below which a set says too little of a unit.
	leastShare = 0.04
	// limitCost is the part of all vectors that one more limit must save.
	limitCost = 0.02
)

// Domain is the set of vectors that meet some limits.
type Domain struct {
	Limits []Limit
	// Share is the part of the observations that lie inside.
	Share float64
	meter meter
}

// Find returns the domain that leaves out every observation that a twin gets wrong, and as few others as it can.
// kept is the width of the twin's aligner, or 0. It returns nil if only a tiny or tangled domain would do.
func Find(whole mma.Op, m twin.Model, kept int, observations []vectors.Observation) *Domain {
	d := &Domain{meter: meter{op: vectors.Stored(whole), twin: m, normalise: m.Staged().NormaliseProducts}}
	all := limits(whole, kept)
	counts, wrong := map[uint64]int{}, map[uint64]bool{}
	for _, o := range observations {
		var broken uint64
		t := d.meter.measure(o)
		for i, l := range all {
			if l.breaks(&t, l.n) {
				broken |= 1 << i
			}
		}
		if counts[broken]++; !o.Fits(m) {
			wrong[broken] = true
		}
	}
	c := cover{total: len(observations), cost: 1 - leastShare + maxLimits*limitCost, seen: map[uint64]bool{}}
	for set, n := range counts {
		c.sets, c.counts = append(c.sets, set), append(c.counts, n)
	}
	c.extend(0, slices.SortedFunc(maps.Keys(wrong), func(x, y uint64) int {
		return cmp.Or(bits.OnesCount64(x)-bits.OnesCount64(y), cmp.Compare(x, y))
	}))
	if d.Share = 1 - c.share(c.best); !c.found || d.Share < leastShare {
		return nil
	}
	for i, l := range all {
		if c.best>>i&1 != 0 {
			d.Limits = append(d.Limits, l)
		}
	}
	// A product of a subnormal operand may be aligned by an exponent far above its own, so its bits say too little.
	if d.Has(Window) {
		d.Limits = nil
		for i, l := range all {
			if c.best>>i&1 != 0 || l.Kind == Subnormals {
				d.Limits = append(d.Limits, l)
			}
		}
	}
	return d
}

// cover is the search for the cheapest set of limits. Each observation is the set of those that it breaks.
type cover struct {
	sets   []uint64
	counts []int
	total  int
	seen   map[uint64]bool

	best  uint64
	cost  float64
	found bool
}

func (c *cover) share(chosen uint64) float64 {
	n := 0
	for i, set := range c.sets {
		if set&chosen != 0 {
			n += c.counts[i]
		}
	}
	return float64(n) / float64(max(c.total, 1))
}

// extend tries each limit that would leave out the first of the wrong observations that is still inside.
func (c *cover) extend(chosen uint64, wrong []uint64) {
	n := bits.OnesCount64(chosen)
	if n > maxLimits || c.seen[chosen] {
		return
	}
	c.seen[chosen] = true
	cost := c.share(chosen) + float64(n)*limitCost
	if cost >= c.cost {
		return
	}
	i := slices.IndexFunc(wrong, func(set uint64) bool { return set&chosen == 0 })
	if i < 0 {
		c.best, c.cost, c.found = chosen, cost, true
		return
	}
	for left := wrong[i]; left != 0; left &= left - 1 {
		c.extend(chosen|left&-left, wrong[i+1:])
	}
}

// Broken returns the limits that an observation does not meet, by index.
func (d *Domain) Broken(o vectors.Observation) (broken []int) {
	if len(d.Limits) == 0 {
		return nil
	}
	t := d.meter.measure(o)
	for i, l := range d.Limits {
		if l.breaks(&t, l.n) {
			broken = append(broken, i)
		}
	}
	return broken
}

// Distance ranks an observation by how far outside it lies: by the limits that it breaks, and then by how much.
func (d *Domain) Distance(o vectors.Observation) (distance int) {
	const furthest = 16
	t := d.meter.measure(o)
	for _, l := range d.Limits {
		for by := 0; by < furthest && l.breaks(&t, l.n+by) && l.breaks(&t, l.n-by); by++ {
			distance += 1 + furthest*(1-min(by, 1))
		}
	}
	return distance
}

// Holds reports whether an observation lies inside. All do in a nil domain.
func (d *Domain) Holds(o vectors.Observation) bool { return d == nil || d.Broken(o) == nil }

// Keep returns the observations that lie inside.
func (d *Domain) Keep(observations []vectors.Observation) []vectors.Observation {
	if d == nil {
		return observations
	}
	return slices.DeleteFunc(slices.Clone(observations), func(o vectors.Observation) bool { return !d.Holds(o) })
}

// Has reports whether the domain has a limit of some kind.
func (d *Domain) Has(kind Kind) bool {
	return slices.ContainsFunc(d.Limits, func(l Limit) bool { return l.Kind == kind })
}

// String completes "This holds for …".
func (d *Domain) String() string {
	var parts []string
	for _, l := range d.Limits {
		parts = append(parts, l.Inside)
	}
	switch last := len(parts) - 1; {
	case last < 0:
		return "all vectors"
	case last == 0 && d.Limits[0].Kind == ZeroResults:
		return "all vectors, apart from " + d.Limits[0].Outside
	case last == 0 && !strings.HasPrefix(parts[0], "no "):
		return parts[0]
	case last == 0:
		return "vectors with " + parts[0]
	default:
		return "vectors with " + strings.Join(parts[:last], ", ") + " and " + parts[last]
	}
}

// Into changes a vector so that it lies just inside any limit on the width of products, on scales or on sparsity. Few
// random vectors do. turn chooses how a and b share the width.
func (d *Domain) Into(c vectors.Case, turn int) vectors.Case {
	op := d.meter.op
	for _, l := range d.Limits {
		switch {
		case l.Kind == Layout:
			c.Layout = 0
		case l.Inside == unscaled:
			c = c.Unscaled(op)
		case l.Kind == Width:
			ofA, ofB := op.In.Precision()-1, op.B().Precision()-1
			if l.n != 0 {
				ofA = 1 + turn%l.n
				ofB = max(l.n-ofA, 1)
			}
			c = c.Clone()
			for i := range c.A {
				c.A[i], c.B[i] = vectors.Shortened(op.In, c.A[i], max(ofA, 1)), vectors.Shortened(op.B(), c.B[i], max(ofB, 1))
			}
		}
	}
	return c
}
