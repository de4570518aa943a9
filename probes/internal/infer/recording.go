package infer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// MaxRecorded is the most products that the rows of one recording may have in all.
const MaxRecorded = 1 << 24

// Row is a dot product that some unit ran, with its result. AnyNaN is set if that was a NaN whose bits were not recorded.
type Row struct {
	mma.ScaledVector
	D      uint64
	AnyNaN bool
}

// Recording is what some rows say of the unit that made them.
type Recording struct {
	Findings *Findings
	// Fits lists the known GPUs that give every row.
	Fits []KnownOp
	// Misses lists the rows that the nearest twin gets wrong, if none gives them all. Nearest is set if that is a known GPU's.
	Misses  []int
	Nearest *KnownOp

	op   mma.Op // its K may exceed mma.MaxK
	rows []Row
}

// ReadRecording finds the twins that give every row.
func ReadRecording(ctx context.Context, suite Suite, op mma.Op, rows []Row) (*Recording, error) {
	r, err := newRecording(op, rows)
	if err != nil {
		return nil, err
	}
	s := &Search{Bench: NewBench(ctx, nil, r.op), suite: suite, complete: true}
	known := r.known(ctx)
	if s.fitRows(r, known); ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if s.adopt(r, known); !s.explained {
		s.nearest(r, known)
	}
	if s.twin.Order.K() == 0 {
		return nil, fmt.Errorf("rows of %d products are too long to search, and no known GPU has the formats %s: record at most %d a row",
			r.op.K, op.Formats(), mma.MaxK)
	}
	r.Findings = s.findings()
	r.Findings.Recording = &Recorded{AnyNaN: slices.ContainsFunc(rows, func(row Row) bool { return row.AnyNaN })}
	for _, x := range known {
		if x.fits {
			r.Fits, r.Findings.Recording.Known = append(r.Fits, x.names...), append(r.Findings.Recording.Known, x.model)
		}
	}
	return r, nil
}

// manyRows are enough that a twin does not fit them by chance.
const manyRows = 1000

func newRecording(op mma.Op, rows []Row) (*Recording, error) {
	op.Instruction, op.K = cmp.Or(op.Instruction, "recording"), 0
	for _, row := range rows {
		op.K = max(op.K, len(row.A))
	}
	unit := max(op.ScaleBlock, op.Sparse.Group())
	op.K = (op.K + unit - 1) / unit * unit
	short := op
	short.K = min(op.K, mma.MaxK/unit*unit)
	switch {
	case op.K == 0:
		return nil, errors.New("a recording needs a row with at least one product")
	case len(rows)*op.K > MaxRecorded:
		return nil, fmt.Errorf("%d rows of %d products are more than the limit of %d products: a few thousand rows are enough", len(rows), op.K, MaxRecorded)
	case short.Validate() != nil:
		return nil, short.Validate()
	case !twin.CanOutput(op.Out):
		return nil, fmt.Errorf("no twin has %v as its output: it must be fp64, fp32, fp16 or bf16", op.Out)
	}
	var one mma.ScaledBatch
	for i, row := range rows {
		if len(row.A) != len(row.B) || len(row.SA) != len(row.SB) || len(row.SA) > op.Scales() || !op.Out.Fits(row.D) {
			return nil, fmt.Errorf("row %d does not fit %v: check its lengths, and the width of d", i+1, op.Formats())
		}
		one.A, one.B, one.C, one.SA, one.SB = one.A[:0], one.B[:0], one.C[:0], one.SA[:0], one.SB[:0]
		one.Append(op, row.ScaledVector)
		if err := one.Check(op); err != nil {
			return nil, fmt.Errorf("row %d: %w", i+1, err)
		}
	}
	return &Recording{op: op, rows: rows}, nil
}

// observation returns a row as the search takes it.
func (r *Recording) observation(i int) vectors.Observation {
	c := vectors.Gather(r.op, r.rows[i].ScaledVector)
	if missing := r.op.Scales() - len(c.SA); missing > 0 {
		ones := slices.Repeat([]uint64{r.op.Scale.One()}, missing)
		c.SA, c.SB = slices.Concat(c.SA, ones), slices.Concat(c.SB, ones)
	}
	return vectors.Observation{Case: c, D: r.rows[i].D}
}

// misses lists the rows that a model of the whole op gets wrong, and stops after so many.
func (r *Recording) misses(m twin.Model, most int) (wrong []int) {
	for i := 0; i < len(r.rows) && len(wrong) < most; i++ {
		row := &r.rows[i]
		if d := chained(m, row.ScaledVector); !m.Agrees(row.D, d) && (!row.AnyNaN || m.Out.Decode(d).Class != mma.NaN) {
			wrong = append(wrong, i)
		}
	}
	return wrong
}

// fitRows searches on a sample of the rows, and then adds any others that refute a model.
func (s *Search) fitRows(rec *Recording, known []knownTwin) {
	const sample, rounds = 4096, 8
	if rec.op.K > mma.MaxK {
		return
	}
	var orders []twin.Order
	for _, k := range known {
		orders = append(orders, shape.Resized(shape.Rounded(k.model), s.op.K))
	}
	s.oneRule = fit.NewRecorded(s.op, shape.Regular(s.op.K, orders...))
	// With no known twin, all rests on the search. One that gives many rows leaves it little to find.
	switch fits := slices.ContainsFunc(known, func(x knownTwin) bool { return x.fits }); {
	case !fits:
		s.oneRule.Effort = 250
	case len(rec.rows) >= manyRows:
		s.oneRule.Effort = 20
	default:
		s.oneRule.Effort = 40
	}
	var more []int
	for i := 0; i < len(rec.rows); i += (len(rec.rows)-1)/sample + 1 {
		more = append(more, i)
	}
	for round := 0; len(more) > 0 && s.ctx.Err() == nil; round++ {
		if round == rounds {
			s.models, s.complete = nil, false
			break
		}
		var observations []vectors.Observation
		for _, i := range slices.Compact(slices.Sorted(slices.Values(more))) {
			observations = append(observations, rec.observation(i))
		}
		s.oneRule.Observe(observations)
		s.models, s.complete = s.oneRule.Fit()
		more = nil
		for i := 0; i < len(s.models) && len(rec.rows) > sample; i++ {
			more = append(more, rec.misses(WholeTwin(s.whole, s.models[i]), rounds)...)
		}
	}
	s.observations = s.oneRule.Observations()
}

// adopt adds the known twins that fit to the models, and chooses the twin. A known one is preferred, since its corners
// rest on other evidence.
func (s *Search) adopt(rec *Recording, known []knownTwin) {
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
		return
	}
	// A search that ran out of work leaves the features of a known twin to its rivals, if it found nothing or rows are many.
	s.twin = append(preferred, s.models[0])[0]
	s.complete = s.complete || !searched || len(preferred) > 0 && len(rec.rows) >= manyRows
	if len(preferred) == 0 && !searched {
		s.become(known[slices.IndexFunc(known, func(x knownTwin) bool { return x.fits })].model)
	}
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
	if best.Order.K() == 0 {
		return
	}
	if s.become(best); rec.Misses == nil { // the search ran out of work before it came to this model
		s.models, s.complete = []twin.Model{s.twin}, false
	}
}

// Settling returns vectors of the result's op that would settle what the recording leaves open, as far as the formats
// allow: those that a probe would send to the twin, and those on which the twins that fit differ.
func Settling(ctx context.Context, suite Suite, found *Findings) ([]mma.ScaledVector, error) {
	whole := found.Whole
	m := found.Twin
	m.Variant = whole.Variant
	s := &Search{Bench: NewBench(ctx, TwinUnit{m}, whole), suite: suite}
	s.begin()
	s.narrow()
	all := fit.Split(slices.DeleteFunc(slices.Concat([]twin.Model{found.Twin}, found.Twins), func(other twin.Model) bool {
		return other.Order.K() != m.Order.K()
	}), s.random, s.domain.Holds)
	for _, o := range s.observations {
		all = append(all, o.Case)
	}
	inputs := make([]mma.ScaledVector, len(all))
	for i, c := range all {
		inputs[i] = c.Whole(whole)
	}
	return inputs, s.err
}
