package cuda

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/mma"
)

//go:embed kernels/*.ptx
var kernels embed.FS

// GPU is a device with a context on it. It is an [mma.Unit] and an [mma.Locator]. Its methods may be called from
// any goroutine, and run one at a time.
type GPU struct {
	device      Device
	modes       []mma.Mode
	unavailable []Unavailable

	mu       sync.Mutex
	context  driver.Context
	programs map[mma.Mode]*program
	memory   memory
	stopped  error // why the context is of no more use
}

// program is the kernel of one mode on one GPU.
type program struct {
	kernel.Kernel
	a, b, c kernel.Layout
	ptx     []byte

	module  *driver.Module // nil until it is compiled
	checked bool
	fault   error // a *KernelError, once checked
}

func newProgram(k kernel.Kernel) *program {
	p := &program{Kernel: k}
	p.a, p.b, p.c = k.Layouts()
	return p
}

// Unavailable is a mode that a GPU, its driver or this package does not support.
type Unavailable struct {
	Mode   mma.Mode
	Reason string // such as "needs driver 570"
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
	g := &GPU{device: d, programs: map[mma.Mode]*program{}}
	for _, k := range kernel.All() {
		build, reason := k.Choose(d.capability(), version)
		if reason != "" {
			g.unavailable = append(g.unavailable, Unavailable{k.Mode, reason})
			continue
		}
		p := newProgram(k)
		if p.ptx, err = kernels.ReadFile("kernels/" + k.File(build)); err != nil {
			return nil, err
		}
		g.modes, g.programs[k.Mode] = append(g.modes, k.Mode), p
	}
	if g.context, err = driver.NewContext(d.Ordinal); err != nil {
		return nil, err
	}
	return g, nil
}

// Modes lists what both the GPU and its driver support. It is empty for a GPU older than Volta.
func (g *GPU) Modes() []mma.Mode { return slices.Clone(g.modes) }

// Unavailable lists the other modes of NVIDIA's GPUs.
func (g *GPU) Unavailable() []Unavailable { return slices.Clone(g.unavailable) }

// Check compiles the kernel of a mode, and has it multiply small exact matrices on every SM. It returns a
// [*KernelError] if that mode must not be used. [GPU.Run] and [GPU.Locate] check a mode before they first use it.
func (g *GPU) Check(ctx context.Context, mode mma.Mode) error {
	return g.with(ctx, mode, func(*program) error { return nil })
}

// with calls f on a checked program, with the context current.
func (g *GPU) with(ctx context.Context, mode mma.Mode, f func(*program) error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := g.programs[mode]
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case g.stopped != nil:
		return g.stopped
	case p == nil:
		return fmt.Errorf("%s has no mode %v: choose one from Modes", g.device.Name, mode)
	}
	err := g.context.Do(func() error {
		if !p.checked {
			err := g.prepare(p)
			if _, own := errors.AsType[*KernelError](err); err != nil && !own {
				return err
			}
			p.checked, p.fault = true, err
		}
		if p.fault != nil {
			return p.fault
		}
		return f(p)
	})
	// After some errors the driver's later answers mean nothing, so no error is given a second chance.
	if _, fromDriver := errors.AsType[*driver.Error](err); fromDriver {
		g.stopped = err
	}
	return err
}

func (g *GPU) prepare(p *program) error {
	module, log, err := driver.Compile(p.ptx, kernel.Entry)
	var fault string
	if err == nil {
		p.module = &module
		fault, err = g.selfCheck(p)
	}
	if e, ok := errors.AsType[*driver.Error](err); ok && e.KernelOnly() {
		return &KernelError{e.Error(), log}
	}
	if fault != "" {
		return &KernelError{fault, log}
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
			if p.module != nil && err == nil {
				err = p.module.Unload()
			}
		}
		return err
	}), g.context.Destroy())
	if g.stopped != nil {
		err = nil // it only repeats the error that the caller already has
	}
	g.stopped = errClosed
	return err
}
