package infer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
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
	// seen marks the rows that a search has fitted twins to.
	seen []bool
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
	isKnown := s.adopt(r, known)
	if !s.explained {
		s.nearest(r, known)
	}
	if r.Misses == nil && s.complete && s.twin.Order.K() != 0 {
		s.holdOut(r, isKnown)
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
		return nil, fmt.Errorf("no twin has %v as its output: it must have a NaN, and not be tf32", op.Out)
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
	return &Recording{op: op, rows: rows, seen: make([]bool, len(rows))}, nil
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

// Settling returns vectors of the result's op that would settle what the recording leaves open, as far as the formats
// allow: those that a probe would send to the twin, and those on which the twins that fit differ.
func Settling(ctx context.Context, suite Suite, found *Findings) ([]mma.ScaledVector, error) {
	whole := found.Whole
	m := found.Twin
	m.Variant = whole.Variant
	s := &Search{Bench: NewBench(ctx, TwinUnit{m}, whole), suite: suite}
	s.begin()
	s.narrow()
	all := fit.Split(s.op, slices.DeleteFunc(slices.Concat([]twin.Model{found.Twin}, found.Twins), func(other twin.Model) bool {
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
