package infer

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/infer/staged"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// sampleRows bounds the rows that a search starts with, and those that are kept as evidence.
const sampleRows = 4096

// fitRows searches on half of the rows, and then adds any others that refute a twin. The rest are held out.
func (s *Search) fitRows(rec *Recording, known []knownTwin) {
	if rec.op.K > mma.MaxK {
		return
	}
	var orders []twin.Order
	for _, k := range known {
		orders = append(orders, shape.Resized(shape.Rounded(k.model), s.op.K))
	}
	s.oneRule = fit.NewRecorded(s.op, shape.Regular(s.op.K, orders...))
	// With no known twin, all rests on the search. One that gives many rows leaves it little to find.
	sample, anyKnown := len(rec.rows), slices.ContainsFunc(known, func(x knownTwin) bool { return x.fits })
	switch {
	case !anyKnown:
		s.oneRule.Effort, sample = 250, (sample+1)/2
	case len(rec.rows) >= manyRows:
		s.oneRule.Effort = 20
	default:
		s.oneRule.Effort = 40
	}
	s.fitUntilAllAgree(rec, rec.shuffled()[:min(sample, sampleRows)], func(more []vectors.Observation) {
		s.oneRule.Observe(more)
		s.models, s.complete = s.oneRule.Fit()
	})
	if s.observations = s.oneRule.Observations(); len(s.models) > 0 || anyKnown || s.ctx.Err() != nil {
		return
	}
	closest := s.oneRule.Closest()
	s.staged = staged.New(s.op, []twin.Order{closest.Order}, searchSeed)
	s.staged.StartFrom(nearestDesigns(s.op, s.observations, closest)...)
	s.staged.Observe(s.observations)
	complete := s.complete
	s.fitUntilAllAgree(rec, nil, func(more []vectors.Observation) {
		s.staged.Observe(more)
		m, fits := s.staged.Fit()
		if s.twin, s.models, s.complete = m, nil, fits || complete; fits {
			s.models = []twin.Model{m}
		}
	})
}

// fitUntilAllAgree gives a search some rows, and then those that refute its twins, until none does.
func (s *Search) fitUntilAllAgree(rec *Recording, rows []int, search func([]vectors.Observation)) {
	const rounds, each = 12, 8
	for round := 0; (round == 0 || len(rows) > 0) && s.ctx.Err() == nil; round++ {
		if round == rounds {
			s.models, s.complete = nil, false
			return
		}
		var observations []vectors.Observation
		for _, i := range slices.Compact(slices.Sorted(slices.Values(rows))) {
			observations, rec.seen[i] = append(observations, rec.observation(i)), true
		}
		search(observations)
		rows = nil
		for i := 0; i < len(s.models) && slices.Contains(rec.seen, false); i++ {
			rows = append(rows, rec.misses(WholeTwin(s.whole, s.models[i]), each)...)
		}
	}
}

// nearestDesigns returns the few twins that give most rows, among one that is close and the known GPUs' for any inputs.
// Rows that were not made for the search each depend on many rules, so it must start nearer than for a probe.
func nearestDesigns(op mma.Op, rows []vectors.Observation, closest twin.Model) []twin.Model {
	const few, sample = 3, 200
	rows = rows[max(len(rows)-sample, 0):]
	designs, tried := []twin.Model{closest}, map[string]bool{}
	misses := map[string]int{}
	key := func(m twin.Model) string { return fmt.Sprint(m.Order, m.Staged()) }
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.Entries {
			if m := e.Model; m.Out == op.Out && m.Rules != nil && !tried[key(m)] {
				tried[key(m)] = true
				if m.In, m.Variant, m.Order = op.In, op.Variant, shape.Resized(m.Order, op.K); m.Validate() == nil && !slices.ContainsFunc(designs, m.Equal) {
					designs = append(designs, m)
				}
			}
		}
	}
	for _, m := range designs {
		misses[key(m)] = len(vectors.Mismatches(m, rows))
	}
	slices.SortStableFunc(designs, func(x, y twin.Model) int { return misses[key(x)] - misses[key(y)] })
	return designs[:min(len(designs), few)]
}

// holdOut keeps as evidence only rows that the twin was not fitted to, which for a known GPU's are all. Each
// neighbour of the twin that those rows do not refute joins the models.
func (s *Search) holdOut(rec *Recording, isKnown bool) {
	s.observations = nil
	for _, i := range rec.shuffled() {
		if o := rec.observation(i); (isKnown || !rec.seen[i]) && len(s.observations) < sampleRows && len(o.A) <= s.op.K && len(o.SA) <= s.op.Scales() {
			s.observations = append(s.observations, o)
		}
	}
	slices.SortStableFunc(s.observations, func(x, y vectors.Observation) int { return vectors.Products(x.Vector) - vectors.Products(y.Vector) })
	if len(s.observations) > 0 {
		s.models = append(s.models, staged.At(s.op, []twin.Order{shape.Rounded(s.twin)}, s.twin, s.observations).Rivals(s.suite.ReportedValues, s.models)...)
	}
}

// shuffled lists the rows in an order that does not depend on how the file was made.
func (r *Recording) shuffled() []int {
	return rand.New(rand.NewPCG(searchSeed, 3)).Perm(len(r.rows)) //nolint:gosec // a verdict must repeat itself
}

// manyRows are enough that a twin does not fit them by chance.
const manyRows = 1000

// adopt adds the known twins that fit to the models, and chooses the twin. A known one is preferred, since its corners
// rest on other evidence, and isKnown is then set.
func (s *Search) adopt(rec *Recording, known []knownTwin) (isKnown bool) {
	searched, k := len(s.models) > 0, s.op.K
	var preferred []twin.Model
	for _, x := range known {
		if !x.fits {
			continue
		}
		m := StoredTwin(x.model)
		if k <= mma.MaxK && m.Order.K() != k {
			m.Order = shape.Resized(m.Order, k)
			if m.ScaleBlock = s.op.ScaleBlock; m.Validate() != nil {
				m = StoredTwin(x.model)
			}
		}
		if s.models = append(s.models, m); m.Order.K() == k && m.Variant == s.op.Variant && rec.misses(WholeTwin(s.whole, m), 1) == nil {
			preferred = append(preferred, m)
		}
	}
	if s.explained = len(s.models) > 0; !s.explained {
		return false
	}
	// A search that ran out of work leaves the features of a known twin to its rivals, if it found nothing or rows are many.
	s.twin = append(preferred, s.models[0])[0]
	s.complete = s.complete || !searched || len(preferred) > 0 && len(rec.rows) >= manyRows
	if len(preferred) == 0 && !searched {
		s.become(known[slices.IndexFunc(known, func(x knownTwin) bool { return x.fits })].model)
	}
	return len(preferred) > 0 || !searched
}

// become makes the search one of a twin whose instruction is not as long as the rows. Only rows that fit it can then
// be evidence.
func (s *Search) become(m twin.Model) {
	s.Bench, s.twin = NewBench(s.ctx, nil, m.Op(s.whole.Instruction)), StoredTwin(m)
	s.observations = slices.DeleteFunc(s.observations, func(o vectors.Observation) bool { return len(o.A) > s.op.K })
}

// nearest chooses the twin that misses fewest rows of a recording.
func (s *Search) nearest(rec *Recording, known []knownTwin) {
	fewest := len(rec.rows) + 1
	var best twin.Model
	try := func(m twin.Model, name *KnownOp) {
		if wrong := rec.misses(m, fewest); len(wrong) < fewest {
			best, fewest, rec.Misses, rec.Nearest = m, len(wrong), wrong, name
		}
	}
	for _, x := range known {
		try(x.model, &x.names[0])
	}
	if s.oneRule != nil {
		try(WholeTwin(s.whole, s.oneRule.Closest()), nil)
	}
	if s.staged != nil {
		try(WholeTwin(s.whole, s.twin), nil)
	}
	if best.Order.K() == 0 {
		return
	}
	if s.become(best); rec.Misses == nil { // the search ran out of work before it came to this model
		s.models, s.complete = []twin.Model{s.twin}, false
	}
}
