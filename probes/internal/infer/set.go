package infer

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

const (
	// maxSets bounds how often a set may be refuted, and a narrower one tried.
	maxSets = 7
	// leastInside is the number of fresh vectors below which no twin is claimed for a set, unless fewer were asked for.
	leastInside = 5000
	// leastOutside is the number of different mismatches that must lie just outside each limit. Fewer may do so by chance.
	leastOutside = 12
	// commonOneIn says how many of the fresh vectors just outside a limit must be mismatches for it to count as a cause.
	commonOneIn = 50
)

// set is a search within a set of vectors, with what was seen at its limits.
type set struct {
	*Search
	// inside counts the fresh vectors that lay in the set.
	inside int
	// outside has an entry for each limit, for the vectors that break only that one.
	outside []beyond
}

type beyond struct {
	fresh, freshWrong int
	// wrong holds mismatches, fresh or not, by the text of their vector.
	wrong map[string]vectors.Observation
}

func (b beyond) common() bool {
	return b.freshWrong >= leastOutside && b.freshWrong*commonOneIn >= b.fresh
}

// findSet finds a set on which a twin holds, and tries to refute that. It returns nil if none survives.
func (s *Search) findSet(n int, seed uint64, known []vectors.Observation, d *direct.Readings) *set {
	pool := slices.Concat(s.observations, known)
	candidates := []twin.Model{s.twin}
	if s.explained {
		candidates = append(candidates, s.withNaN(s.oneRule.Closest()))
	}
	for i, m := range candidates {
		// A twin that flushed all subnormal operands would be wrong on those that are not to blame.
		if rules := m.Staged(); !d.Subnormals.Uniform {
			rules.Inputs = ""
			candidates[i] = m.WithRules(rules)
		}
	}
	for range maxSets {
		within := &set{Search: &Search{Bench: s.Bench, suite: s.suite, order: s.order, orders: s.orders, random: s.random, asked: s.asked, rare: s.rare}}
		for _, m := range candidates {
			if x := domain.Find(s.whole, m, shape.StagesOf(m).Width(), pool); x != nil && (within.domain == nil || x.Share > within.domain.Share) {
				within.domain, within.twin = x, m
			}
		}
		if within.domain == nil || s.err != nil {
			break
		}
		// The search is costly, and so waits until the set has passed once.
		seed = NextSeed(seed)
		wrong := within.attack(n, seed, pool)
		if first := within.twin; len(wrong) == 0 {
			if wrong = within.settle(within.domain.Keep(pool)); len(wrong) == 0 {
				wrong = within.refuteNeighbours()
			}
			if len(wrong) == 0 && !within.twin.Equal(first) {
				seed = NextSeed(seed)
				wrong = within.attack(n, seed, pool)
			}
			candidates = append(candidates, within.twin)
		}
		if pool = append(pool, wrong...); len(wrong) > 0 {
			continue
		}
		if within.inside >= min(n, leastInside) && within.limitsMatter(d.Causes) && d.Admits(within.twin) {
			return within
		}
		break
	}
	return nil
}

// attack looks for mismatches inside the set: first among the relatives of known ones, and then among fresh vectors.
func (s *set) attack(n int, seed uint64, known []vectors.Observation) []vectors.Observation {
	s.inside, s.outside = 0, make([]beyond, len(s.domain.Limits))
	for i := range s.outside {
		s.outside[i].wrong = map[string]vectors.Observation{}
	}
	random := vectors.NewRandom(s.op, seed)
	if wrong := s.carry(random, vectors.Mismatches(s.twin, known)); wrong != nil {
		return wrong
	}
	var wrong, outside []vectors.Observation
	run := func(all []vectors.Case) (inside int) {
		in, out, n := s.sort(all, true)
		wrong, outside = append(wrong, in...), append(outside, out[:min(len(out), 256)]...)
		return n
	}
	attack := vectors.NewAttack(s.op, seed, s.twin)
	run(attack.Sweep())
	var batch vectors.Batch
	for drawn := 0; (s.inside < n || drawn < verifyBatch) && drawn < max(3*n, 8*verifyBatch) && wrong == nil && s.err == nil; drawn += verifyBatch / 2 {
		random.Fill(&batch, verifyBatch/2)
		s.inside += run(s.toward(batch))
		attack.Fill(&batch, verifyBatch/4)
		run(s.toward(batch))
	}
	if wrong != nil {
		return wrong
	}
	return s.carry(random, outside)
}

// toward returns the vectors of a batch, with every other one moved just inside those limits that chance seldom meets.
func (s *set) toward(batch vectors.Batch) []vectors.Case {
	all := make([]vectors.Case, batch.Len())
	for i := range all {
		if all[i] = batch.Case(i); i%2 == 0 {
			all[i] = s.domain.Into(all[i], i/2)
		}
	}
	return all
}

// carry mutates mismatches, and keeps those nearest to the set for the next round. It returns any that reach it.
func (s *set) carry(random *vectors.Random, wrong []vectors.Observation) []vectors.Observation {
	const rounds, mutants, parents = 6, 1500, 150
	for round := 0; round < rounds && len(wrong) > 0 && s.err == nil; round++ {
		all := make([]vectors.Case, mutants)
		for i := range all {
			all[i] = random.Mutate(wrong[i*len(wrong)/mutants].Case)
		}
		inside, outside, _ := s.sort(all, false)
		if inside != nil {
			return inside
		}
		// Half of the parents are the nearest, and the others are spread over the rest, since there may be several faults.
		type ranked struct {
			vectors.Observation
			distance int
		}
		var next []ranked
		for _, o := range slices.Concat(outside, wrong[:min(len(wrong), parents)]) {
			next = append(next, ranked{o, s.domain.Distance(o) + vectors.Products(o.Vector)})
		}
		slices.SortStableFunc(next, func(x, y ranked) int { return x.distance - y.distance })
		wrong = nil
		for i := 0; i < len(next); i += 1 + min(i/parents, 1)*len(next)/parents {
			wrong = append(wrong, next[i].Observation)
		}
	}
	return nil
}

// sort runs vectors, and returns the mismatches inside the set and those outside it, and the number of vectors inside.
func (s *set) sort(all []vectors.Case, fresh bool) (inside, outside []vectors.Observation, n int) {
	batch := vectors.Pack(s.op, all)
	results := s.Run(batch)
	expected, err := s.twin.RunScaled(s.ctx, batch.ScaledBatch)
	if s.err = cmp.Or(s.err, err); s.err != nil {
		return nil, nil, 0
	}
	for i, d := range results {
		o, fits := vectors.Observation{Case: all[i], D: d}, s.twin.Agrees(d, expected[i])
		if fits && !fresh {
			continue
		}
		broken := s.domain.Broken(o)
		if !fits {
			o.Case = o.Clone()
		}
		switch {
		case len(broken) == 0 && fits:
			n++
		case len(broken) == 0:
			inside = append(inside, o)
		case !fits:
			outside = append(outside, o)
		}
		if len(broken) == 1 {
			s.outside[broken[0]].count(o, fits, fresh)
		}
	}
	return inside, outside, n
}

func (b *beyond) count(o vectors.Observation, fits, fresh bool) {
	const enough = 256
	if fresh {
		b.fresh++
	}
	if !fits && fresh {
		b.freshWrong++
	}
	if !fits && len(b.wrong) < enough {
		b.wrong[fmt.Sprint(o.ScaledVector)] = o
	}
}

// limitsMatter reports whether each limit is what keeps mismatches out, and has not merely fenced off those that were seen.
//
// It is if the fault is common just outside it, or is what a directed test has shown. A rare fault must vanish when a
// vector crosses the limit and all else stays. That cannot be tried for a limit on significands, or on their distances.
func (s *set) limitsMatter(named []direct.Cause) bool {
	for i, limit := range s.domain.Limits {
		b := s.outside[i]
		switch kind := limit.Kind; {
		case kind == domain.Subnormals && s.domain.Has(domain.Window): // that limit brings this one with it
		case len(b.wrong) < leastOutside:
			return false
		case b.common() || explains(named, limit):
		case kind == domain.Window, kind == domain.Width, kind == domain.Carries:
			return false
		case (kind == domain.Small || kind == domain.Large) && !s.vanishWhenScaled(b.examples()):
			return false
		}
	}
	return true
}

// vanishWhenScaled reports whether most of some mismatches can be scaled into the set, and are none there.
func (s *set) vanishWhenScaled(wrong []vectors.Observation) bool {
	const tries = 64
	var inside []vectors.Case
	for _, o := range wrong {
		for range tries {
			if c, exact := s.random.Rescaled(o.Case); exact && s.domain.Holds(vectors.Observation{Case: c, D: c.On(s.twin)}) {
				inside = append(inside, c)
				break
			}
		}
	}
	return 2*len(inside) > len(wrong) && vectors.Mismatches(s.twin, s.try(inside)) == nil
}

func (b beyond) examples() (all []vectors.Observation) {
	for _, key := range slices.Sorted(maps.Keys(b.wrong)) {
		all = append(all, b.wrong[key])
	}
	return all
}

func explains(causes []direct.Cause, limit domain.Limit) bool {
	return slices.ContainsFunc(causes, func(c direct.Cause) bool { return slices.Contains(c.Explains, limit.Kind) })
}

// causes names each limit just beyond which mismatches are common, with a small example, unless a directed test has
// named the cause of that.
func (s *set) causes(named []direct.Cause) (causes []direct.Cause) {
	for i, limit := range s.domain.Limits {
		b := s.outside[i]
		if !b.common() || explains(named, limit) {
			continue
		}
		o := s.shrink(s.plainest(b.examples())[0], func(o vectors.Observation) bool { return !o.Fits(s.twin) && slices.Equal(s.domain.Broken(o), []int{i}) })
		causes = append(causes, direct.Cause{
			Text: "the unit and its twin differ on " + limit.Outside,
			Evidence: []vectors.Shown{o.Shows("The twin gives %s. They differ on %d of %d fresh vectors that are outside the set only for this.",
				s.op.Out.Hex(o.On(s.twin)), b.freshWrong, b.fresh)},
		})
	}
	return causes
}

// settle finds the models that agree with the unit within the search's domain, as its twin does on the given results.
// If there are none, it returns the further results that refute the twin.
func (s *Search) settle(inside []vectors.Observation) (wrong []vectors.Observation) {
	first := s.twin
	if first.Rules != nil {
		s.settleStages(inside)
		return nil
	}
	s.oneRule = fit.New(s.op, s.orders)
	s.oneRule.Effort = 25 // it follows another search
	s.oneRule.Observe(inside)
	if s.narrow(); !s.explained || len(vectors.Mismatches(s.twin, s.observations)) > 0 {
		s.models, s.twin, s.explained, s.complete = []twin.Model{first}, first, true, false
	} else if first.NaN = s.twin.NaN; !slices.ContainsFunc(s.observations, func(o vectors.Observation) bool { return !o.Fits(first) }) {
		s.models, s.twin = append([]twin.Model{first}, s.models...), first
	}
	return vectors.Mismatches(s.twin, s.observations)
}
