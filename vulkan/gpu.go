package vulkan

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// GPU is an open device. It is an [mma.OpUnit], an [mma.Locator], an [mma.Timer] and an [mma.Monitor], and safe for
// concurrent use. It holds 28 MB of the host's memory until it is closed.
type GPU struct {
	device      physical
	tiles       []tile
	unavailable []Unavailable

	mu       sync.Mutex
	context  *driver.Context
	programs map[mma.Op]*program
	ended    error // why it can do no more
}

// program is a mode that has been compiled and checked.
type program struct {
	layout
	// launch runs the first tiles of the layout.
	launch func(tiles int) error
	proof  Proof
	fault  *ShaderError
	timers map[bool]*timer // for latency, or not
}

// ShaderError says that one mode cannot be used. The device's other modes may still work.
type ShaderError struct {
	Op     mma.Op
	Reason string
}

func (e *ShaderError) Error() string { return e.Op.String() + " " + e.Reason }

var errClosed = errors.New("the GPU is closed: open it again")

// Open makes the device ready for use. The caller must close it.
func (d Device) Open() (*GPU, error) {
	all, err := list()
	if err != nil {
		return nil, err
	}
	if d.Index < 0 || d.Index >= len(all) || all[d.Index].Device.Name != d.Name || all[d.Index].Device.UUID != d.UUID {
		return nil, fmt.Errorf("Vulkan's device %d is no longer %s. List the devices again", d.Index, d.Name) //nolint:staticcheck // a name
	}
	g := &GPU{device: all[d.Index], programs: map[mma.Op]*program{}}
	if g.device.Unusable != "" {
		return nil, errors.New(d.Name + " " + g.device.Unusable)
	}
	g.tiles, g.unavailable, _ = offer(g.device.Properties)
	if g.context, err = driver.Open(g.device.place, sizes); err != nil {
		return nil, err
	}
	return g, nil
}

// Close releases the device.
func (g *GPU) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.context != nil {
		g.context.Close()
	}
	g.context, g.programs, g.ended = nil, nil, errClosed
	return nil
}

// Ops lists each shape and set of formats that the driver lists and tcprobe runs.
func (g *GPU) Ops() []mma.Op {
	ops := make([]mma.Op, len(g.tiles))
	for i, t := range g.tiles {
		ops[i] = t.Op
	}
	return ops
}

// Modes lists the ops that have one format for a and b.
func (g *GPU) Modes() []mma.Mode { return mma.PlainModes(g.Ops()) }

// Unavailable lists the driver's other floating-point modes, with the reason for each.
func (g *GPU) Unavailable() []Unavailable { return slices.Clone(g.unavailable) }

// Check compiles a mode and runs its self-check, as the mode's first use would, and says what computes it.
// The error is a [*ShaderError] if only this mode is at fault.
func (g *GPU) Check(ctx context.Context, op mma.Op) (proof Proof, err error) {
	err = g.with(ctx, op, func(p *program) error {
		proof = p.proof
		return nil
	})
	return proof, err
}

// with hands a checked program to one caller at a time.
func (g *GPU) with(ctx context.Context, op mma.Op, use func(*program) error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ended != nil {
		return g.ended
	}
	p, err := g.programs[op], ctx.Err()
	if p == nil && err == nil {
		p, err = g.prepare(op)
	}
	switch {
	case err != nil:
	case p.fault != nil:
		err = p.fault
	default:
		err = use(p)
	}
	if e, ok := errors.AsType[*driver.Error](err); ok && e.Fatal() {
		g.ended = err
	}
	return err
}

func (g *GPU) prepare(op mma.Op) (*program, error) {
	i := slices.IndexFunc(g.tiles, func(t tile) bool { return t.Op == op })
	if i < 0 {
		return nil, fmt.Errorf("%s has no mode %v with k = %d: choose one from Ops", g.device.Device.Name, op, op.K)
	}
	l := newLayout(g.tiles[i], g.context.Memory)
	p, err := g.build(l, l.constants(g.device.Device.SubgroupSize))
	if err == nil {
		g.programs[op] = p
	}
	return p, err
}

func (g *GPU) compile(shader string, op mma.Op, constants []uint32) (driver.Program, error) {
	return g.context.Compile(preserving(module(shader, op), preserved(g.device.Properties)), constants)
}

func (g *GPU) build(l layout, constants []uint32) (*program, error) {
	p := &program{layout: l, timers: map[bool]*timer{}}
	compiled, err := g.compile("dot", l.Op, constants)
	if e, ok := errors.AsType[*driver.Error](err); ok && e.OfShader() {
		p.fault = &ShaderError{l.Op, "could not be compiled: " + err.Error()}
		return p, nil
	} else if err != nil {
		return nil, err
	}
	p.proof = prove(g.device.Properties, compiled.Texts)
	p.launch = func(tiles int) error {
		_, err := g.context.Run(compiled, tiles, driver.Arguments{})
		return err
	}
	fault, err := p.selfCheck()
	if fault != "" {
		p.fault = &ShaderError{l.Op, fault}
	}
	return p, err
}
