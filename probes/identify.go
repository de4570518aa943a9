package probes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// MaxRecorded is the most products that the rows of one recording may have in all.
const MaxRecorded = 1 << 24

// manyRows are enough that a twin does not fit them by chance.
const manyRows = 1000

// Row is a dot product that some unit ran, with its result.
type Row struct {
	mma.ScaledVector
	D uint64
	// AnyNaN is set if the result was a NaN whose bits were not recorded.
	AnyNaN bool
}

// Identification is what a recording says of the unit that made it.
type Identification struct {
	// Result has the status [Consistent], or [Unexplained] if no twin gives every row. It has no fingerprint.
	Result Result
	// Misses lists, by index, the rows that the nearest twin gets wrong. Nearest is set if that is a known GPU's.
	Misses  []int
	Nearest *KnownOp

	s *session
}

// KnownOp names an instruction of a GPU in the catalogue of twins.
type KnownOp struct {
	GPU         string `json:"gpu"` // its ID
	Instruction string `json:"instruction"`
}

// Identify finds the twins that give every row of a recording, and states the features on which they all agree.
//
// op gives the formats, and its K is ignored: a row is taken for one instruction as long as the longest row. Each known
// GPU also runs the rows with its own instructions, padded or chained. Rows beyond [mma.MaxK] are compared only with
// those.
func Identify(ctx context.Context, op mma.Op, rows []Row) (Identification, error) {
	rec, err := newRecording(op, rows)
	if err != nil {
		return Identification{}, err
	}
	s := &session{bench: newBench(ctx, nil, rec.op), recording: rec, complete: true}
	known := rec.known(ctx)
	s.fitRows(known)
	if s.err != nil || ctx.Err() != nil {
		return Identification{}, cmp.Or(s.err, ctx.Err())
	}
	id := Identification{s: s}
	if s.adopt(known); s.explained {
		id.Result = s.consistent(known)
	} else {
		s.nearest(&id, known)
	}
	if s.twin.Order.K() == 0 {
		return id, fmt.Errorf("rows of %d products are too long to search, and no known GPU has the formats %s: record at most %d a row",
			rec.op.K, op.Formats(), mma.MaxK)
	}
	return id, nil
}

// recording is the rows of [Identify].
type recording struct {
	op   mma.Op // its K may exceed mma.MaxK
	rows []Row
	// unrefuted is set when a feature has a rival that no row refutes.
	unrefuted bool
}

func newRecording(op mma.Op, rows []Row) (*recording, error) {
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
	return &recording{op: op, rows: rows}, nil
}

// observation returns a row as the search takes it.
func (r *recording) observation(i int) fit.Observation {
	c := cases.Gather(r.op, r.rows[i].ScaledVector)
	if missing := r.op.Scales() - len(c.SA); missing > 0 {
		ones := slices.Repeat([]uint64{r.op.Scale.One()}, missing)
		c.SA, c.SB = slices.Concat(c.SA, ones), slices.Concat(c.SB, ones)
	}
	return fit.Observation{Case: c, D: r.rows[i].D}
}

// misses lists the rows that a model of the whole op gets wrong, and stops after so many.
func (r *recording) misses(m twin.Model, most int) (wrong []int) {
	for i := 0; i < len(r.rows) && len(wrong) < most; i++ {
		row := &r.rows[i]
		if d := chained(m, row.ScaledVector); !m.Agrees(row.D, d) && (!row.AnyNaN || m.Out.Decode(d).Class != mma.NaN) {
			wrong = append(wrong, i)
		}
	}
	return wrong
}

// fitRows searches on a sample of the rows, and then adds any others that refute a model.
func (s *session) fitRows(known []knownTwin) {
	const sample, rounds = 4096, 8
	rec := s.recording
	if rec.op.K > mma.MaxK {
		return
	}
	var orders []twin.Order
	for _, k := range known {
		orders = append(orders, shape.Resized(roundedOrder(k.model), s.op.K))
	}
	s.search = fit.NewRecorded(s.op, shape.Regular(s.op.K, orders...))
	// With no known twin, all rests on the search. One that gives many rows leaves it little to find.
	switch fits := slices.ContainsFunc(known, func(x knownTwin) bool { return x.fits }); {
	case !fits:
		s.search.Effort = 250
	case len(rec.rows) >= manyRows:
		s.search.Effort = 20
	default:
		s.search.Effort = 40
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
		var observations []fit.Observation
		for _, i := range slices.Compact(slices.Sorted(slices.Values(more))) {
			observations = append(observations, rec.observation(i))
		}
		s.search.Observe(observations)
		s.models, s.complete = s.search.Fit()
		more = nil
		for i := 0; i < len(s.models) && len(rec.rows) > sample; i++ {
			more = append(more, rec.misses(*s.published(s.models[i]), rounds)...)
		}
	}
	s.observations = s.search.Observations()
}

// adopt adds the known twins that fit to the models, and chooses the twin. A known one is preferred, since its corners
// rest on other evidence.
func (s *session) adopt(known []knownTwin) {
	searched, k := len(s.models) > 0, s.op.K
	var preferred []twin.Model
	for _, x := range known {
		if !x.fits {
			continue
		}
		m := stored(x.model)
		if k <= mma.MaxK && m.Order.K() != k {
			m.Order = shape.Resized(m.Order, k)
			if m.ScaleBlock = s.op.ScaleBlock; m.Validate() != nil {
				m = stored(x.model)
			}
		}
		if s.models = append(s.models, m); m.Order.K() == k && m.Variant == s.op.Variant && s.recording.misses(*s.published(m), 1) == nil {
			preferred = append(preferred, m)
		}
	}
	if s.explained = len(s.models) > 0; !s.explained {
		return
	}
	// A search that ran out of work leaves the features of a known twin to its rivals, if it found nothing or rows are many.
	s.twin = append(preferred, s.models[0])[0]
	s.complete = s.complete || !searched || len(preferred) > 0 && len(s.recording.rows) >= manyRows
	if len(preferred) == 0 && !searched {
		s.become(known[slices.IndexFunc(known, func(x knownTwin) bool { return x.fits })].model)
	}
}

// become makes the session one of a twin whose instruction is not as long as the rows. Only rows that fit it can then
// be evidence.
func (s *session) become(m twin.Model) {
	s.bench, s.twin = newBench(s.ctx, nil, m.Op(s.whole.Instruction)), stored(m)
	s.observations = slices.DeleteFunc(s.observations, func(o fit.Observation) bool { return len(o.A) > s.op.K })
}

func (s *session) consistent(known []knownTwin) Result {
	n := len(s.recording.rows)
	r := Result{
		Mode: s.whole.Mode, Variant: s.whole.Variant, Features: s.recordedFeatures(known), Twin: s.published(s.twin),
		Verification: Verification{Vectors: n, Status: Consistent, Reason: "the twin gives every row of a recording, and no fresh vector was run"},
	}
	for _, x := range known {
		if x.fits {
			r.Fits = append(r.Fits, x.names...)
		}
	}
	return r
}

// nearest describes a recording that no twin gives.
func (s *session) nearest(id *Identification, known []knownTwin) {
	rec, fewest := s.recording, len(s.recording.rows)+1
	var best twin.Model
	try := func(m twin.Model, name *KnownOp) {
		if wrong := rec.misses(m, fewest); len(wrong) < fewest {
			best, fewest, id.Misses, id.Nearest = m, len(wrong), wrong, name
		}
	}
	for _, x := range known {
		try(x.model, &x.names[0])
	}
	if s.search != nil {
		try(*s.published(s.search.Closest()), nil)
	}
	if id.Misses == nil && best.Order.K() == 0 {
		return
	}
	if s.become(best); id.Misses == nil { // the search ran out of work before it came to this model
		s.models, s.complete = []twin.Model{s.twin}, false
		id.Result = s.consistent(known)
		return
	}
	reason := "no twin gives every row of the recording"
	if !s.complete {
		reason = "the search ended before it found a twin that gives every row of the recording"
	}
	id.Result = Result{
		Mode: s.whole.Mode, Variant: s.whole.Variant, Features: unknownFeatures(reason),
		Verification: Verification{Vectors: len(rec.rows), Mismatches: len(id.Misses), Status: Unexplained, Reason: reason},
	}
	for _, i := range id.Misses {
		if row := rec.rows[i]; len(row.A) <= best.K() && !row.AnyNaN {
			d := best.DotScaled(row.ScaledVector)
			id.Result.Twin, id.Result.Verification.Counterexample = &best, &Counterexample{Twin: Bits(d), Evidence: Evidence{
				A: patterns[Bits](row.A), B: patterns[Bits](row.B), C: Bits(row.C), D: Bits(row.D), SA: patterns[Bits](row.SA), SB: patterns[Bits](row.SB),
				Why: "The nearest twin gives " + best.Out.Hex(d) + ".",
			}}
			break
		}
	}
}

// Settling returns vectors of the result's op that would settle what the recording leaves open, as far as the formats
// allow: those that [Probe] would send to the twin, and those on which the twins that fit differ.
func (id Identification) Settling(ctx context.Context) ([]mma.ScaledVector, error) {
	whole := id.Result.Op()
	m := id.s.twin
	m.Variant = whole.Variant
	s := &session{bench: newBench(ctx, twinUnit{m}, whole)}
	s.begin()
	s.narrow()
	all := fit.Split(slices.DeleteFunc(slices.Concat([]twin.Model{id.s.twin}, id.s.models), func(other twin.Model) bool {
		return other.Order.K() != m.Order.K()
	}), s.random, s.domain.Holds)
	for _, o := range s.observations {
		all = append(all, o.Case)
	}
	vectors := make([]mma.ScaledVector, len(all))
	for i, c := range all {
		vectors[i] = c.Whole(whole)
	}
	return vectors, s.err
}
