package call

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// guess is an instruction with a plan.
type guess struct {
	model  twin.Model
	plan   twin.Plan     // without a split
	splits []*twin.Split // for each region, and nil if none fits it
}

// predict returns what the guess gives for a sample, or false if it cannot run there.
func (s *search) predict(g *guess, plan twin.Plan, x *sample) (twin.Matrix, bool) {
	d := twin.NewMatrix(s.Out, x.d.Rows, x.d.Columns)
	if g.model.Out != s.Out {
		plan.Cast = s.Out
	}
	_, err := g.model.MultiplyPlan(s.ctx, plan, []twin.Product{{D: d, A: x.a, B: x.b, C: x.c}}, nil)
	return d, err == nil
}

// misses counts the elements that a guess gets wrong, until they pass a limit. A rough count is that of closeEnough.
func (s *search) misses(g *guess, samples []sample, limit int, rough bool) (n int) {
	for i := 0; i < len(samples) && n <= limit; i++ {
		x, plan := &samples[i], g.plan
		if g.splits[x.region] == nil {
			continue
		}
		plan.Split = *g.splits[x.region]
		d, ok := s.predict(g, plan, x)
		for at := range d.Rows * d.Columns {
			got, want := d.At(at/d.Columns, at%d.Columns), x.d.At(at/d.Columns, at%d.Columns)
			if !ok || !agree(s.Out, got, want) && (!rough || !closeEnough(s.Out, s.Out.Float(got), s.Out.Float(want))) {
				n++
			}
		}
	}
	return n
}

func elements(samples []sample) (n int) {
	for _, x := range samples {
		n += x.d.Rows * x.d.Columns
	}
	return n
}

// candidates surveys a region, and lists the layouts that it may have.
func (s *search) candidates(r *region, thorough bool) []layout {
	if s.K < 2 {
		return layouts(&node{size: s.K})
	}
	o := newOracle(s.bench, r, s.alpha.value)
	v := surveyor{oracle: o, thorough: thorough, budget: 300, limit: s.calls + s.affords(1<<33, 400, 20_000)}
	all := layouts(v.survey(indexes(s.K)))
	if lengths := o.storedRuns(); lengths != nil {
		split := runs(lengths)
		split.Join = twin.JoinChain
		all = append(all, layout{split, indexes(lengths[0])})
	}
	return all
}

// stored lists a split as it is, and with the sums of its outer two levels stored in each narrower format.
func (s *search) stored(split twin.Split, sum mma.Format) []twin.Split {
	formats := []mma.Format{mma.BF16, mma.FP16}
	if s.Out == mma.FP16 {
		slices.Reverse(formats)
	}
	if sum == mma.FP64 {
		formats = append(formats, mma.FP32)
	}
	isChain := func(x twin.Split) bool { return x.Runs == nil && x.Parts == 0 }
	all := []twin.Split{split}
	for _, f := range formats {
		for _, way := range [][2]mma.Format{{0, f}, {f, 0}, {f, f}} {
			outer, inner := split, split
			if outer.Store, outer.Sum = way[0], way[1]; !isChain(split) {
				all = append(all, outer)
			}
			inner.Each = slices.Clone(split.Each)
			for i := range inner.Each {
				if x := &inner.Each[i]; !isChain(*x) {
					x.Store, x.Sum = way[0], way[1]
				}
			}
			if inner.String() != split.String() {
				all = append(all, inner)
			}
		}
	}
	return all
}

// fitting returns the splits, each stored in any way, with which the guess gives the samples of a region.
func (s *search) fitting(g guess, layouts []layout, samples []sample) (fit []twin.Split) {
	g.splits = slices.Clone(g.splits)
	slack := s.alpha.slack(elements(samples))
	for _, l := range layouts {
		for _, x := range s.stored(l.split, g.model.Out) {
			if g.splits[samples[0].region] = &x; s.misses(&g, samples, slack, true) <= slack {
				fit = append(fit, x)
			}
		}
	}
	return fit
}

func (s *search) denseSamples(r *region) []sample {
	return s.samples(r, 100, draw{}, absorbing, cancelling, absorbing, normal, absorbing, cancellingNearby, absorbing, cancelling)
}

// fit finds an instruction and a split that give the ordinary results of the largest region.
func (s *search) fit(thorough bool) (guess, bool) {
	const rowsAtFirst, tried = 150, 12
	s.step = "finding the plan"
	all, dense := s.candidates(s.regions[0], thorough), s.denseSamples(s.regions[0])
	g := guess{splits: make([]*twin.Split, len(s.regions))}
	if s.alpha.value != 1 {
		g.plan.Alpha = s.alpha.written()
	}
	s.step = "finding the instruction"
	screens, survivors := map[string]*screen{}, map[string][]twin.Model{}
	for tier, list := range []func() []twin.Model{s.usualInstructions, s.allOtherInstructions} {
		if s.err != nil {
			break
		}
		models := list()
		for i, l := range all {
			key := fmt.Sprint(len(l.chain), l.chain[0], l.chain[len(l.chain)-1])
			if screens[key] == nil {
				screens[key] = s.newScreen(l.chain)
			}
			s.screen, key = screens[key], fmt.Sprint(key, tier)
			if _, done := survivors[key]; !done {
				survivors[key] = s.sift(s.sift(models, rowsAtFirst, 400), math.MaxInt, 2*tried)
			}
			s.models = survivors[key]
			for _, g.model = range s.models[:min(len(s.models), tried)] {
				if fit := s.fitting(g, all[i:i+1], dense); fit != nil && s.err == nil {
					s.splits = make([][]twin.Split, len(s.regions))
					s.splits[0] = append(fit, s.fitting(g, all[i+1:], dense)...)
					g.splits[0], s.evidence = &s.splits[0][0], dense
					return g, true
				}
			}
		}
	}
	return g, false
}

// sift returns the first so many models that pass that many rows of the screen.
func (s *search) sift(models []twin.Model, rows, most int) (kept []twin.Model) {
	for i := 0; i < len(models) && len(kept) < most && s.ctx.Err() == nil && s.err == nil; i++ {
		if s.screen.passes(models[i], rows) {
			kept = append(kept, models[i])
		}
	}
	return kept
}

// maxEdges is the most regions, beside the largest, for which a split is sought.
const maxEdges = 15

// fitEdges finds the split of each other region, for the same instruction.
func (s *search) fitEdges(g *guess, thorough bool) {
	for _, r := range s.regions[1:min(len(s.regions), 1+maxEdges)] {
		s.step = fmt.Sprintf("finding the plan of edge %d of %d", r.index, len(s.regions)-1)
		dense := s.denseSamples(r)
		for attempt := 0; attempt < 2 && g.splits[r.index] == nil; attempt++ {
			// The region has been seen to differ from the largest.
			s.splits[r.index] = slices.DeleteFunc(s.fitting(*g, s.candidates(r, thorough || attempt > 0), dense),
				func(x twin.Split) bool { return x.String() == g.splits[0].String() })
			if fit := s.splits[r.index]; len(fit) > 0 {
				g.splits[r.index] = &fit[0]
			}
		}
	}
}

// alternatives lists the guesses that differ from one in a single choice.
func (s *search) alternatives(g guess) (all []guess) {
	with := func(change func(*guess)) {
		other := g
		other.splits = slices.Clone(g.splits)
		change(&other)
		all = append(all, other)
	}
	entries := []twin.CEntry{""}
	if s.TakesC {
		entries = append(entries, twin.CLast, twin.CFirst)
	}
	for r, splits := range s.splits {
		for i := 0; i < len(splits) && g.splits[r] != nil; i++ {
			for _, entry := range entries {
				with(func(x *guess) { x.splits[r], x.plan.C = &splits[i], entry })
			}
		}
	}
	if g.model.Out != s.Out {
		with(func(x *guess) { x.plan.Saturate = !x.plan.Saturate })
	}
	with(func(x *guess) { x.plan.Flush = !x.plan.Flush })
	for r, split := range g.splits {
		for _, depth := range []int{1, math.MaxInt} {
			if split != nil && fromFirst(*split, depth).String() != split.String() {
				with(func(x *guess) { x.splits[r] = new(fromFirst(*split, depth)) })
			}
		}
	}
	for _, m := range slices.Concat(s.models, cornerNeighbours(g.model)) {
		with(func(x *guess) { x.model = m })
	}
	return all
}

// fromFirst has the joins from the left, down to that depth, start from their first part and not from +0.
func fromFirst(s twin.Split, depth int) twin.Split {
	if depth == 0 || s.Runs == nil && s.Parts == 0 {
		return s
	}
	s.Join, s.Each = cmp.Or(s.Join, twin.JoinFirst), slices.Clone(s.Each)
	for i := range s.Each {
		s.Each[i] = fromFirst(s.Each[i], depth-1)
	}
	return s
}

// improve changes one choice at a time, for as long as that explains more of the evidence. It reports whether it
// changed any.
func (s *search) improve(g *guess) (changed bool) {
	least := s.misses(g, s.evidence, math.MaxInt, false)
	for better := true; better && least > 0 && s.ctx.Err() == nil; changed = changed || better {
		better = false
		for _, other := range s.alternatives(*g) {
			if n := s.misses(&other, s.evidence, least-1, false); n < least {
				if *g, least, better = other, n, true; n == 0 {
					break
				}
			}
		}
	}
	return changed
}

// sharpenAlpha narrows the range of alpha by the sums that the guess gives for samples without C.
func (s *search) sharpenAlpha(g *guess, samples []sample) (changed bool) {
	if s.alpha.exact() {
		return false
	}
	before := s.alpha.value
	for _, x := range samples {
		if g.splits[x.region] == nil || !x.kind.ordinary() || slices.ContainsFunc(x.c.Data, func(b byte) bool { return b != 0 }) {
			continue
		}
		sums := twin.NewMatrix(mma.FP32, x.d.Rows, x.d.Columns)
		plan := twin.Plan{Split: *g.splits[x.region], Cast: mma.FP32}
		if _, err := g.model.MultiplyPlan(s.ctx, plan, []twin.Product{{D: sums, A: x.a, B: x.b}}, nil); err != nil {
			continue
		}
		for at := range sums.Rows * sums.Columns {
			i, j := at/sums.Columns, at%sums.Columns
			if narrowed, ok := s.alpha.narrowed(s.Out, mma.FP32.Float(sums.At(i, j)), s.Out.Float(x.d.At(i, j))); ok {
				s.alpha = narrowed
			}
		}
	}
	g.plan.Alpha = s.alpha.written()
	return s.alpha.value != before
}
