// Package call finds the instruction and the plan of a whole library call, from its outputs alone.
//
// search.go is the method on one page:
//
//   - regions.go finds the positions of D that are computed alike, since edge tiles can have kernels of their own.
//   - survey.go finds the order of addition in a region, with the questions of oracle.go. split.go writes it as plans.
//   - instruction.go and fit.go choose among those, and among instructions, by the results of random data.
//   - verify.go tries to refute the outcome with fresh whole matrices. Only what survives is stated.
package call

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// Outcome is what the search can say.
type Outcome struct {
	// Plan is nil if no twin was found. Reason then says why, and Unstable whether the call does not repeat itself.
	Plan     *twin.Plan
	Model    twin.Model
	Reason   string
	Unstable bool
	// HoldsFor is empty if the twin holds for all inputs at all positions.
	HoldsFor string
	// Rivals are other instructions that no result has refuted.
	Rivals []twin.Model
	Notes  []string

	// Seed drew the fresh matrices, of which there were that many, with that many elements.
	Seed                                  uint64
	Matrices, Elements, Mismatches, Calls int
}

type search struct {
	*bench
	alpha   scale
	labels  *labels
	regions []*region

	// These are what ordinary results allow: the instructions, and the splits of each region.
	screen   *screen
	models   []twin.Model
	splits   [][]twin.Split
	evidence []sample
	// refutation tells of a mismatch that has limited the claim.
	refutation string
}

// Find verifies on at least that many fresh elements, where a few thousand calls give so many. Its search has a seed
// of its own. nextSeed gives the seed that follows one whose matrices the twin has learnt from.
func Find(ctx context.Context, l Library, verify int, seed uint64, nextSeed func(uint64) uint64) (Outcome, error) {
	b := &bench{Library: l, ctx: ctx, Rand: rand.New(rand.NewPCG(0, 1))} //nolint:gosec // test data
	b.whole, b.step = b.newSample(l.M, l.N), "checking that the call repeats itself"
	s := &search{bench: b}
	o := s.find(verify, func() uint64 {
		defer func() { seed = nextSeed(seed) }()
		return seed
	})
	if (o.Plan == nil || o.HoldsFor != "") && b.varying == 0 { // what was not explained may be chance
		s.repeat(s.affords(1<<24, 4, 60))
	}
	if b.varying > 0 {
		o = Outcome{Unstable: true, Elements: l.M * l.N, Mismatches: b.varying, Reason: fmt.Sprintf("the call does not repeat itself, "+
			"as happens with atomic additions: the same operands gave other bits in %d of %d elements", b.varying, l.M*l.N)}
	}
	if o.Calls = b.calls; b.err == nil {
		b.err = ctx.Err()
	}
	return o, b.err
}

func (s *search) find(verify int, seed func() uint64) Outcome {
	if s.repeat(s.affords(1<<22, 2, 6)); s.varying > 0 {
		return Outcome{}
	}
	if !s.findAlpha() {
		return Outcome{Reason: "it does not give the product of small whole numbers, or one multiple of it: " +
			"leave out any bias, activation or scales by row, and check that it returns a @ b"}
	}
	s.step = "comparing the positions"
	s.labels = s.label()
	failed := Outcome{Reason: "no instruction and plan that the search knows give its results on ordinary values"}
	for attempt, thorough := 0, false; attempt < 5 && s.err == nil && s.varying == 0; attempt++ {
		s.refutation, s.regions = "", s.labels.regions(s.M, s.N)
		g, ok := s.fit(thorough)
		var c check
		if ok {
			s.fitEdges(&g, thorough)
			s.settle(&g)
			if verify == 0 {
				return s.outcome(&g, limits{}, c)
			}
			var within limits
			if within, c = s.attack(&g, thorough, verify, seed); c.mismatches == 0 {
				return s.outcome(&g, within, c)
			}
			failed = Outcome{Reason: c.example, Seed: c.seed, Matrices: c.matrices, Elements: c.elements, Mismatches: c.mismatches}
		}
		// A mismatch may show that a region was really two.
		if !slices.ContainsFunc(c.inexcusable, func(x sample) bool { return s.tellApart(s.labels, x) }) {
			if thorough {
				break
			}
			thorough = true
		}
	}
	return failed
}

// repeat runs two products again so many times.
func (s *search) repeat(times int) {
	for _, k := range []kind{cancelling, absorbing} {
		s.fill(draw{kind: k, rows: indexes(s.M), columns: indexes(s.N)})
		s.run()
		s.varies(times)
		s.clear()
	}
}

// settle chooses what ordinary data without C leave open: where C enters, and the rules for zeros and extremes.
func (s *search) settle(g *guess) {
	s.step = "finding the rules for zeros and extremes"
	r := s.regions[0]
	if !s.alpha.exact() {
		s.sharpenAlpha(g, s.samples(r, 20_000, draw{}, normal))
	}
	if s.TakesC {
		s.evidence = append(s.samples(r, 100, draw{withC: true}, cancelling, normal, ties), s.evidence...)
	}
	s.evidence = append(s.evidence, s.samples(r, 700, draw{withC: true}, cornerKinds...)...)
	s.improve(g)
}

// attack verifies a guess, and lets it learn from mismatches. If some remain, it verifies afresh within the limits that
// would excuse them. The last attempt also gives up on edges.
func (s *search) attack(g *guess, last bool, verify int, seed func() uint64) (within limits, c check) {
	for refits := 0; s.err == nil; refits++ {
		if c = s.verify(g, within, verify, seed()); c.mismatches == 0 || s.varying > 0 {
			break
		}
		s.evidence = append(s.evidence, c.lessons...)
		if refits < 6 && (s.sharpenAlpha(g, c.lessons) || s.improve(g)) {
			continue
		}
		wider := limits{within.zeroSigns || c.needs.zeroSigns, within.specials || c.needs.specials, within.extremes || c.needs.extremes}
		switch s.refutation = cmp.Or(s.refutation, c.example); {
		case c.inexcusable == nil && wider != within:
			within = wider
		case c.inexcusable == nil || !last || slices.ContainsFunc(c.inexcusable, func(x sample) bool { return x.region == 0 }):
			return within, c
		default:
			for _, x := range c.inexcusable {
				g.splits[x.region] = nil
			}
		}
	}
	return within, c
}

func (s *search) outcome(g *guess, within limits, c check) Outcome {
	o := Outcome{Plan: new(s.plan(g)), Model: withoutNaN(g.model), HoldsFor: s.holdsFor(g, within), Seed: c.seed, Matrices: c.matrices, Elements: c.elements}
	if o.HoldsFor != "" {
		o.Reason = cmp.Or(s.refutation, "no plan was found for some positions")
	}
	if usual, _ := s.Out.Round(math.NaN()); len(c.nans) > 1 {
		o.Notes = append(o.Notes, "the call's NaNs have several patterns, and the twin gives the usual one")
	} else if !c.nans[usual] {
		for o.Plan.NaN = range c.nans {
			break
		}
	}
	if !s.alpha.exact() {
		o.Notes = append(o.Notes, fmt.Sprintf("the output shows only that alpha lies between %v and %v", float32(s.alpha.low), float32(s.alpha.high)))
	}
	others := s.otherInstructions([]mma.Format{g.model.Out}, []mma.Rounding{shape.StagesOf(g.model).Block.Rounding})
	o.Rivals = s.sift(slices.Concat(s.models, neighbours(g.model), others), 600, 24)
	least := s.misses(g, s.evidence, math.MaxInt, false)
	for _, m := range inputNeighbours(g.model) {
		if s.misses(&guess{m, g.plan, g.splits}, s.evidence, least, false) <= least || within.extremes {
			o.Rivals = append(o.Rivals, m)
		}
	}
	return o
}
