package infer

import (
	"context"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// TwinUnit is a model as a unit.
type TwinUnit struct{ Model twin.Model }

// Modes is that of [mma.OpUnit].
func (u TwinUnit) Modes() []mma.Mode { return mma.PlainModes(u.Ops()) }

// Ops is that of [mma.OpUnit].
func (u TwinUnit) Ops() []mma.Op { return []mma.Op{u.Model.Op("twin")} }

// Run is that of [mma.OpUnit].
func (u TwinUnit) Run(ctx context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	return u.Model.Run(ctx, batch)
}

// RunOp is that of [mma.OpUnit].
func (u TwinUnit) RunOp(ctx context.Context, _ mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	return u.Model.RunScaled(ctx, batch)
}
