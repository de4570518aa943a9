package infer

import (
	"context"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Bench sends vectors to one op of a unit. It alone knows whether the op is sparse: its callers build vectors and
// models for the dense op of the stored products.
type Bench struct {
	ctx       context.Context //nolint:containedctx // a bench lasts for one call of Probe
	unit      mma.Unit
	whole, op mma.Op // as the unit knows it, and dense
	// err is the unit's first failure. From then on nothing is sent, and every result reads as zero.
	err     error
	batches int
	// arrangement is how vectors are sent to a unit that gives two answers to one.
	arrangement arrangement
}

// NewBench returns the bench of one op.
func NewBench(ctx context.Context, unit mma.Unit, op mma.Op) *Bench {
	return &Bench{ctx: ctx, unit: unit, whole: op, op: vectors.Stored(op)}
}

// Err returns the unit's first failure.
func (b *Bench) Err() error { return b.err }

// Batches counts the batches that were sent to find features.
func (b *Bench) Batches() int { return b.batches }

func (b *Bench) once(batch vectors.Batch) []uint64 {
	var d []uint64
	if b.err == nil {
		b.err = b.ctx.Err()
	}
	if b.err == nil {
		d, b.err = mma.Run(b.ctx, b.unit, b.whole, vectors.Spread(b.whole, batch))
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
func (b *Bench) try(all []vectors.Case) []vectors.Observation {
	if len(all) == 0 {
		return nil
	}
	observations := make([]vectors.Observation, len(all))
	for i, d := range b.Run(vectors.Pack(b.op, all)) {
		observations[i] = vectors.Observation{Case: all[i], D: d}
	}
	return observations
}

// askCases is try for a batch that is sent to find features, and so is counted.
func (b *Bench) askCases(all []vectors.Case) []vectors.Observation {
	if len(all) > 0 {
		b.batches++
	}
	return b.try(all)
}

// answers is try with scales of 1.
func (b *Bench) answers(inputs []mma.Vector) []vectors.Observation { return b.try(vectors.All(inputs)) }

// ask is askCases with scales of 1.
func (b *Bench) ask(inputs []mma.Vector) []vectors.Observation {
	return b.askCases(vectors.All(inputs))
}

// WholeTwin returns the twin of a whole op, from that of its stored products.
func WholeTwin(whole mma.Op, m twin.Model) twin.Model {
	m.Variant = whole.Variant
	return m
}

// StoredTwin undoes [WholeTwin].
func StoredTwin(m twin.Model) twin.Model { return WholeTwin(vectors.Stored(m.Op("twin")), m) }
