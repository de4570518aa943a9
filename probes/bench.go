package probes

import (
	"context"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// bench sends vectors to one op of a unit. It alone knows whether the op is sparse: its callers build vectors and
// models for the dense op of the stored products.
type bench struct {
	ctx       context.Context //nolint:containedctx // a bench lasts for one call of Probe
	unit      mma.Unit
	whole, op mma.Op // as the unit knows it, and dense
	// err is the unit's first failure. From then on nothing is sent, and every result reads as zero.
	err     error
	batches int
	// voting is set for a unit that gives two answers to one vector.
	voting bool
}

func newBench(ctx context.Context, unit mma.Unit, op mma.Op) *bench {
	return &bench{ctx: ctx, unit: unit, whole: op, op: cases.Stored(op)}
}

// run returns the unit's results. When voting, each is the commonest of three runs at different positions in the batch.
func (b *bench) run(batch cases.Batch) []uint64 {
	d := b.once(batch)
	if !b.voting {
		return d
	}
	const shift = 37 // a prime, so that no tile of outputs has it as its period
	second, third := b.once(batch.After(b.op, shift))[shift:], b.once(batch.After(b.op, 2*shift))[2*shift:]
	for i := range d {
		if second[i] == third[i] {
			d[i] = second[i]
		}
	}
	return d
}

func (b *bench) once(batch cases.Batch) []uint64 {
	var d []uint64
	if b.err == nil {
		b.err = b.ctx.Err()
	}
	if b.err == nil {
		d, b.err = mma.Run(b.ctx, b.unit, b.whole, cases.Spread(b.whole, batch))
	}
	if b.err == nil && len(d) != batch.Len() {
		b.err = fmt.Errorf("the unit gave %d results for %d vectors", len(d), batch.Len())
	}
	if i := slices.IndexFunc(d, func(x uint64) bool { return !b.op.Out.Fits(x) }); b.err == nil && i >= 0 {
		b.err = fmt.Errorf("the unit gave %#x, which is wider than %v", d[i], b.op.Out)
	}
	if b.err != nil {
		return make([]uint64, batch.Len())
	}
	return d
}

// try runs cases as one batch.
func (b *bench) try(all []cases.Case) []fit.Observation {
	if len(all) == 0 {
		return nil
	}
	observations := make([]fit.Observation, len(all))
	for i, d := range b.run(cases.Pack(b.op, all)) {
		observations[i] = fit.Observation{Case: all[i], D: d}
	}
	return observations
}

// askCases is try for a batch that is sent to find features, and so is counted.
func (b *bench) askCases(all []cases.Case) []fit.Observation {
	if len(all) > 0 {
		b.batches++
	}
	return b.try(all)
}

// answers is try with scales of 1.
func (b *bench) answers(vectors []mma.Vector) []fit.Observation { return b.try(cases.All(vectors)) }

// ask is askCases with scales of 1.
func (b *bench) ask(vectors []mma.Vector) []fit.Observation { return b.askCases(cases.All(vectors)) }

// evidence writes an observation as the unit got it.
func (b *bench) evidence(o fit.Observation, format string, args ...any) Evidence {
	o.Vector = cases.Trimmed(o.Vector)
	v := o.Whole(b.whole)
	return Evidence{
		A: append([]Bits{}, patterns[Bits](v.A)...), B: append([]Bits{}, patterns[Bits](v.B)...), C: Bits(v.C), D: Bits(o.D),
		SA: patterns[Bits](v.SA), SB: patterns[Bits](v.SB), Why: fmt.Sprintf(format, args...),
	}
}

// published returns the model of the whole op.
func (b *bench) published(m twin.Model) *twin.Model {
	m.Variant = b.whole.Variant
	return &m
}

// stored undoes [bench.published].
func stored(m twin.Model) twin.Model {
	m.Variant = cases.Stored(opOf(m)).Variant
	return m
}
