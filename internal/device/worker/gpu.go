package worker

import (
	"context"
	"slices"

	"github.com/tcprobe/tcprobe/cuda"
	"github.com/tcprobe/tcprobe/mma"
)

// maxVectors bounds one request, so that its deadline need not grow with the batch. So many fit one launch.
const maxVectors = 1 << 17

// Devices is [cuda.Devices] in a child.
func Devices(ctx context.Context) ([]cuda.Device, error) {
	a, err := once(ctx, request{Operation: opDevices})
	return a.Devices, err
}

// Busy is [cuda.Device.Busy] in a child.
func Busy(ctx context.Context, d cuda.Device) (string, error) {
	a, err := once(ctx, request{Operation: opBusy, Device: d})
	return a.Busy, err
}

func once(ctx context.Context, r request) (reply, error) {
	c, err := start()
	if err != nil {
		return reply{}, err
	}
	defer c.stop()
	return c.call(ctx, r)
}

// GPU is a [cuda.GPU] in a child. Cancelling a call that is under way ends the child.
type GPU struct {
	Unavailable []cuda.Unavailable
	modes       []mma.Mode
	child       *child
	ctx         context.Context //nolint:containedctx // that of Open, since Close takes none
}

// Open is [cuda.Device.Open] in a child, which lives until [GPU.Close]. Once ctx ends, Close waits for no driver.
func Open(ctx context.Context, d cuda.Device) (*GPU, error) {
	c, err := start()
	if err != nil {
		return nil, err
	}
	a, err := c.call(ctx, request{Operation: opOpen, Device: d})
	if err != nil {
		c.stop()
		return nil, err
	}
	return &GPU{a.Unavailable, a.Modes, c, ctx}, nil
}

// Modes is [cuda.GPU.Modes].
func (g *GPU) Modes() []mma.Mode { return slices.Clone(g.modes) }

// Check is [cuda.GPU.Check].
func (g *GPU) Check(ctx context.Context, mode mma.Mode) error {
	_, err := g.child.call(ctx, request{Operation: opCheck, Mode: mode})
	return err
}

// Run is [cuda.GPU.Run].
func (g *GPU) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	if err := batch.Check(mode); err != nil {
		return nil, err
	}
	d := make([]uint64, 0, batch.Len())
	for i := 0; i < batch.Len(); i += maxVectors {
		a, err := g.child.call(ctx, request{Operation: opRun, Mode: mode, Batch: batch.Slice(i, min(i+maxVectors, batch.Len()))})
		if err != nil {
			return nil, err
		}
		d = append(d, a.D...)
	}
	return d, nil
}

// Locate is [cuda.GPU.Locate].
func (g *GPU) Locate(ctx context.Context, mode mma.Mode, v mma.Vector) ([]uint64, []string, error) {
	a, err := g.child.call(ctx, request{Operation: opLocate, Mode: mode, Vector: v})
	return a.D, a.Places, err
}

// Close releases the GPU and ends the child. It does not repeat an error that an earlier call returned.
func (g *GPU) Close() error {
	defer g.child.stop()
	if g.child.isGone() {
		return nil
	}
	if _, err := g.child.call(g.ctx, request{Operation: opClose}); g.ctx.Err() == nil {
		return err
	}
	return nil
}
