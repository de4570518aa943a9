package cuda

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/mma"
)

// GPU is a device with a context on it. It is an [mma.OpUnit], an [mma.Locator], an [mma.OpLocator], an [mma.Timer]
// and an [mma.Monitor]. Its methods may be called from any goroutine, and run one at a time.
type GPU struct {
	device      Device
	ops         []mma.Op
	unavailable []UnavailableOp

	mu       sync.Mutex
	context  driver.Context
	programs map[mma.Op]*program
	memory   memory
	sensors  *driver.Sensors // nil until they are read
	stopped  error           // why the context is of no more use
}

// Unavailable is a mode that a GPU, its driver or this package does not support.
type Unavailable struct {
	Mode   mma.Mode
	Reason string // such as "needs driver 570"
}

// UnavailableOp is [Unavailable] for any op.
type UnavailableOp struct {
	Op     mma.Op
	Reason string
}

// KernelError says that the kernel of one mode did not load, or failed its self-check. Other modes may still work.
type KernelError struct {
	Reason string
	Log    string // what the driver's compiler wrote, if anything
}

func (e *KernelError) Error() string { return e.Reason }

var errClosed = errors.New("the GPU is closed: open it again")

// Open creates a context on a GPU that [Devices] listed. The caller must close it.
func (d Device) Open() (*GPU, error) {
	version, err := driver.Init()
	if err != nil {
		return nil, err
	}
	// The device may have been listed by another process, and ordinals shift when a GPU drops out.
	if p, err := driver.Describe(d.Ordinal); err != nil {
		return nil, err
	} else if uuid(p) != d.UUID {
		return nil, fmt.Errorf("cuda:%d is no longer %s, because this machine's GPUs have changed. Try again", d.Ordinal, d.UUID)
	}
	g := &GPU{device: d, programs: map[mma.Op]*program{}}
	for _, k := range kernel.All() {
		switch build, reason := k.Choose(d.capability(), version); {
		case reason == "":
			g.ops, g.programs[k.Op] = append(g.ops, k.Op), &program{Kernel: k, build: build}
		case k.InB == 0 && k.Written() || k.Exists(d.capability()):
			g.unavailable = append(g.unavailable, UnavailableOp{k.Op, reason})
		}
	}
	if g.context, err = driver.NewContext(d.Ordinal); err != nil {
		return nil, err
	}
	return g, nil
}

// Ops lists what both the GPU and its driver support. It is empty for a GPU older than Volta.
func (g *GPU) Ops() []mma.Op { return slices.Clone(g.ops) }

// Modes lists the plain ops.
func (g *GPU) Modes() []mma.Mode { return mma.PlainModes(g.ops) }

// UnavailableOps lists the other floating-point ops of NVIDIA's GPUs. Of an instruction that this card lacks, it
// leaves out those that have no kernel, or A and B in different formats.
func (g *GPU) UnavailableOps() []UnavailableOp { return slices.Clone(g.unavailable) }

// Unavailable lists the plain ones of [GPU.UnavailableOps].
func (g *GPU) Unavailable() (plain []Unavailable) {
	for _, u := range g.unavailable {
		if u.Op.Plain() {
			plain = append(plain, Unavailable{u.Op.Mode, u.Reason})
		}
	}
	return plain
}

// Check is [GPU.CheckOp] for a plain mode.
func (g *GPU) Check(ctx context.Context, mode mma.Mode) error {
	return g.CheckOp(ctx, mma.Op{Mode: mode})
}

// CheckOp compiles the kernel of an op, and has it multiply small exact matrices on every SM. It returns a
// [*KernelError] if that op must not be used. The methods that run an op check it before they first use it.
func (g *GPU) CheckOp(ctx context.Context, op mma.Op) error {
	return g.with(ctx, op, func(*program) error { return nil })
}

func (g *GPU) usable(ctx context.Context) error { return cmp.Or(ctx.Err(), g.stopped) }

// with calls f on a checked program, with the context current.
func (g *GPU) with(ctx context.Context, op mma.Op, f func(*program) error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.usable(ctx); err != nil {
		return err
	}
	p := g.programs[op]
	if p == nil {
		return fmt.Errorf("%s has no mode %v: choose one from Ops", g.device.Name, op)
	}
	err := g.context.Do(func() error {
		p.lay()
		if err := p.ready(func() string { return p.PTX(p.build) }, func() (string, error) { return g.selfCheck(p) }); err != nil {
			return err
		}
		return f(p)
	})
	// After some errors the driver's later answers mean nothing, so no error is given a second chance.
	if _, fromDriver := errors.AsType[*driver.Error](err); fromDriver {
		g.stopped = err
	}
	return err
}

// Close releases the context and all that it holds.
func (g *GPU) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if errors.Is(g.stopped, errClosed) {
		return nil
	}
	err := errors.Join(g.context.Do(func() error {
		err := g.memory.free()
		for _, p := range g.programs {
			for _, module := range []*driver.Module{p.module, p.throughput.module, p.latency.module} {
				if module != nil && err == nil {
					err = module.Unload()
				}
			}
		}
		return err
	}), g.context.Destroy())
	if g.sensors != nil {
		g.sensors.Close()
	}
	if g.stopped != nil {
		err = nil // it only repeats the error that the caller already has
	}
	g.stopped = errClosed
	return err
}
