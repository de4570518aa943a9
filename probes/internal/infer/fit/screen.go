package fit

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Nearly every core is refuted by an ordinary vector with few terms, and most orders treat such a vector alike. So
// it is run on the small order that remains when its zero terms are left out, and each verdict is kept for the other
// orders that leave the same.

// trial is one ordinary observation under one small order.
type trial struct {
	order         twin.Order
	vector        vectors.Case
	d             uint64
	tried, failed []uint64 // one bit for each core
	aligners      []verdict
}

// verdict says whether a trial refutes every core that has some aligner.
type verdict uint8

const (
	untried verdict = iota
	undecided
	allRefuted
)

type trialKey struct {
	observation int
	order       string
	joined      bool
}

const (
	maxProjected = 8    // products
	maxTrials    = 1024 // kept at a time
)

// screen holds the trials of one branch, by observation.
type screen struct {
	*Search
	branch
	trials []*trial
	// For each aligner: how many of the unrounding refuters it has passed, or −1 once one has refuted it.
	passed [maxAligners]int
}

func (s *Search) screen(b branch) *screen {
	return &screen{Search: s, branch: b, trials: make([]*trial, len(s.seen))}
}

func (s *screen) trial(at int) *trial {
	if s.trials[at] == nil {
		s.trials[at] = s.newTrial(at)
	}
	return s.trials[at]
}

func (s *screen) newTrial(at int) *trial {
	o := s.seen[at]
	t := &trial{order: s.order, vector: o.Case, d: o.D}
	if n := vectors.Products(o.Vector); n > 0 && n <= maxProjected && !o.Scaled() {
		var products []int
		t.vector = vectors.Of(mma.Vector{C: o.C})
		for i, a := range o.A {
			if a|o.B[i] != 0 {
				products, t.vector.A, t.vector.B = append(products, i), append(t.vector.A, a), append(t.vector.B, o.B[i])
			}
		}
		t.order = shape.Project(s.order, products, s.joined)
	} else if n == 0 && !o.Scaled() {
		t.order = shape.Project(s.order, []int{0}, s.joined)
	}
	key := trialKey{at, t.order.String(), s.joined}
	if known := s.verdicts[key]; known != nil {
		return known
	}
	if len(s.verdicts) >= maxTrials {
		clear(s.verdicts)
	}
	words := s.universe/64 + 1
	t.tried, t.failed, s.verdicts[key] = make([]uint64, words), make([]uint64, words), t
	return t
}

// refutes reports whether an observation that touches no corner refutes a core.
func (s *screen) refutes(at int, c core) bool {
	t := s.trial(at)
	word, bit := c.id/64, uint64(1)<<(c.id%64)
	if t.tried[word]&bit == 0 {
		m := c.model(s.op, t.order)
		s.spend(t.order, t.vector)
		if t.tried[word] |= bit; !alike(&m, t.d, t.vector.On(m)) {
			t.failed[word] |= bit
		}
	}
	return t.failed[word]&bit != 0
}

// refutesAligner reports whether an observation refutes a core whatever its roundings are.
func (s *screen) refutesAligner(at int, c core) bool {
	t := s.trial(at)
	if t.aligners == nil {
		t.aligners = make([]verdict, maxAligners)
	}
	if t.aligners[c.aligner] == untried {
		t.aligners[c.aligner] = undecided
		m := c.model(s.op, t.order)
		if d, free := s.unrounded(m, t.vector); free && !alike(&m, t.d, d) {
			t.aligners[c.aligner] = allRefuted
		}
	}
	return t.aligners[c.aligner] == allRefuted
}

// unrounded returns a model's result if no rounding of a sum plays a part in it. None does if the coarsest gives the
// same upward and downward.
func (s *Search) unrounded(m twin.Model, c vectors.Case) (uint64, bool) {
	m.ResultBits = MinResultBits(m.SumFormat())
	toward := func(rule mma.Rounding) uint64 {
		if m.Rounding = rule; m.Join != 0 {
			m.Join = rule
		}
		s.spend(m.Order, c)
		return c.On(m)
	}
	up := toward(mma.Up)
	return up, alike(&m, up, toward(mma.Down))
}

// alike reports whether two results agree, apart from the sign of a zero.
func alike(m *twin.Model, unit, model uint64) bool {
	return (unit|model)&^m.Out.Negate(0) == 0 || m.Agrees(unit, model)
}

// refuted reports whether an observation that has refuted another core refutes this one, whatever its corners.
func (s *screen) refuted(c core) bool {
	passed := &s.passed[c.aligner]
	for ; *passed >= 0 && *passed < len(s.unrounding); *passed++ {
		if s.refutesAligner(s.unrounding[*passed], c) {
			*passed = -1
			break
		}
	}
	if *passed < 0 {
		return true
	}
	for i, at := range s.ordinary {
		if s.refutes(at, c) {
			toFront(s.ordinary, i)
			return true
		}
	}
	return false
}

// sift drops cores that some of the given observations refute. It need not drop them all, so once many cores in a
// row have passed it tries only the observations that have refuted one.
func (s *Search) sift(b branch, observations []int) (left []core) {
	const trusted = 16
	refuters, passed := 0, 0 // the refuters are kept at the front
	observations = slices.Clone(observations)
	var refuted, asked [maxAligners]bool
	for _, c := range b.cores {
		if refuted[c.aligner] {
			continue
		}
		tried := observations
		if passed >= trusted {
			tried = observations[:refuters]
		}
		m := c.model(s.op, b.order)
		i := slices.IndexFunc(tried, func(at int) bool {
			s.spend(b.order, s.seen[at].Case)
			return !alike(&m, s.seen[at].D, s.seen[at].On(m))
		})
		if i < 0 {
			left, passed = append(left, c), passed+1
			continue
		}
		if !asked[c.aligner] {
			_, refuted[c.aligner] = s.unrounded(m, s.seen[tried[i]].Case)
			asked[c.aligner] = true
		}
		if toFront(observations, i); i >= refuters {
			refuters, passed = refuters+1, 0
		}
	}
	return left
}

func toFront(list []int, i int) {
	x := list[i]
	copy(list[1:i+1], list[:i])
	list[0] = x
}
