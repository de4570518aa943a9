//go:build cgo

package main

import (
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Handles are numbers that are never used again, so a stale one is an error and not a crash.
var (
	devices    sync.Map
	lastHandle atomic.Uint64
)

func open(spec string, options []string) (uint64, error) {
	var lab gemm.Lab
	for _, option := range options {
		switch name, value := splitOption(option); name {
		case "state":
			lab.State = value
		case "program":
			lab.Program = value
		default:
			return 0, fmt.Errorf("unknown option %.40q: a device takes --state and --program, and a product the others", option)
		}
	}
	device, err := lab.Open(spec)
	if err != nil {
		return 0, err
	}
	handle := lastHandle.Add(1)
	devices.Store(handle, device)
	return handle, nil
}

func deviceOf(handle uint64) (*gemm.Device, error) {
	found, _ := devices.Load(handle)
	if device, ok := found.(*gemm.Device); ok {
		return device, nil
	}
	return nil, errors.New("the device is not open: get a handle from tcprobe_open")
}

func splitOption(option string) (name, value string) {
	name, value, ok := strings.Cut(strings.TrimPrefix(option, "--"), "=")
	if !ok {
		value = "true"
	}
	return name, value
}

// request is a product with its options read.
type request struct {
	a, b gemm.Array
	gemm.Options
	inputs, filter    mma.OpFilter // the scales that --in implies yield to those that the filter names
	secondInstruction string
}

// requests holds options that have been read, since that takes longer than a small product.
var requests struct {
	sync.Mutex
	of map[string]request
}

func newRequest(options []string) (*request, error) {
	const kept = 256
	key := strings.Join(options, "\x00")
	requests.Lock()
	defer requests.Unlock()
	r, ok := requests.of[key]
	if ok {
		return &r, nil
	}
	for _, option := range options {
		name, value := splitOption(option)
		if err := r.set(name, value); err != nil {
			return nil, fmt.Errorf("invalid argument %.40q for %.40q flag: %w", value, "--"+name, err)
		}
	}
	f, in := &r.filter, r.inputs
	f.In, f.InB, f.Scale, f.ScaleBlock = in.In, in.InB, cmp.Or(f.Scale, in.Scale), cmp.Or(f.ScaleBlock, in.ScaleBlock)
	if len(requests.of)%kept == 0 {
		requests.of = map[string]request{}
	}
	requests.of[key] = r
	return &r, nil
}

func (r *request) set(name, value string) (err error) {
	switch name {
	case "in":
		r.inputs, err = mma.ParseInputs(value)
	case "out":
		r.filter.Out, err = mma.ParseFormat(value)
	case "instruction":
		r.filter.Instruction = value
	case "compare-instruction":
		r.secondInstruction = value
	case "scale":
		r.filter.Scale, err = mma.ParseScale(value)
	case "scale-block":
		if r.filter.ScaleBlock, err = strconv.Atoi(value); err != nil || r.filter.ScaleBlock < 1 || r.filter.ScaleBlock > mma.MaxK {
			err = fmt.Errorf("give a whole number from 1 to %d, such as 16 or 32", mma.MaxK)
		}
	case "plan":
		r.Plan = new(twin.Plan)
		err = r.Plan.UnmarshalText([]byte(value))
	case "chunk":
		r.Chunk, err = strconv.Atoi(value)
	case "cast":
		r.Cast, err = mma.ParseFormat(value)
	case "round-inputs":
		r.RoundInputs, err = rounding.Parse(value)
	case "transpose-b":
		r.TransposeB, err = strconv.ParseBool(value)
	case "packed":
		r.Packed, err = strconv.ParseBool(value)
	default:
		err = errors.New("there is no such flag: tcprobe.h lists them")
	}
	return err
}

func (r *request) twin(handle uint64) (*gemm.Twin, error) {
	device, err := deviceOf(handle)
	if err != nil {
		return nil, err
	}
	return device.TwinFor(r.filter, r.a, r.b, r.Options)
}

// prepare takes the handle of a second device, 0 for the exact product, or nil for no comparison.
func (r *request) prepare(handle uint64, second *uint64) (*gemm.Product, error) {
	first, err := r.twin(handle)
	switch {
	case err != nil:
		return nil, err
	case second != nil && *second != 0:
		device, err := deviceOf(*second)
		if err == nil {
			same := first.Filter()
			same.Instruction = cmp.Or(r.secondInstruction, r.filter.Instruction)
			r.Second, err = device.Twin(same)
		}
		if err != nil {
			return nil, fmt.Errorf("--compare: %w", err)
		}
	case r.secondInstruction != "":
		return nil, errors.New("--compare-instruction needs a second device, such as --compare sim:h100")
	default:
		r.Exact = second != nil
	}
	return first.Prepare(r.a, r.b, r.Options)
}

// warnings lists all that a caller should hear who gets no report.
func warnings(r *gemm.Result) []string {
	lines := slices.Concat(r.Warnings, r.Readings)
	if r.LibrariesDiffer {
		lines = append(lines, r.Advice)
	}
	for i, line := range lines {
		lines[i] = text.Line(line)
	}
	return lines
}

// giveBack returns large converted operands to the system, since no later allocation of the caller's would free them.
func giveBack(p *gemm.Product) {
	if p.Memory() > 256<<20 {
		go debug.FreeOSMemory()
	}
}
