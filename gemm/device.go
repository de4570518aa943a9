package gemm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/tcprobe/tcprobe/internal/twinfile"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Info names a twin, with all that a user should know of it.
type Info struct {
	Name      string `json:"device"`
	Simulated bool   `json:"simulated"` // also for the twin of a real device, since software gives the results
	mma.Op
	Note string `json:"note,omitempty"`
	// Caveat says how far a twin holds that was not verified on all vectors.
	Caveat string `json:"caveat,omitempty"`
	// Advice names another instruction for these formats that gives other bits, if the filter named none.
	// LibrariesDiffer is set if libraries use that one.
	Advice          string `json:"advice,omitempty"`
	LibrariesDiffer bool   `json:"libraries_differ,omitempty"`
}

// Twin multiplies as one mode of a device does. For a model of your own, only Model need be set.
type Twin struct {
	Info
	Model twin.Model `json:"model"`
	// Plan is set for a design that has one, and for a library call that was probed.
	Plan *twin.Plan `json:"plan,omitempty"`
}

func (t *Twin) whyNoKernel() string {
	if t == nil {
		return ""
	}
	return t.Model.WhyNoKernel()
}

func (t *Twin) takesArraysOf(first *Twin) error {
	x, y := first.Model.Op(first.Instruction), t.Model.Op(t.Instruction)
	if x.In != y.In || x.B() != y.B() || x.Out != y.Out || x.Scale != y.Scale || x.ScaleBlock != y.ScaleBlock || y.Sparse != 0 && y.Sparse != x.Sparse {
		return fmt.Errorf("%v cannot take the arrays of %v: choose another with --compare-instruction", y, x)
	}
	return nil
}

// Device has a twin for each of its modes.
type Device struct {
	find func(mma.OpFilter) (*Twin, error)

	mu    sync.Mutex
	found map[mma.OpFilter]choice
}

type choice struct {
	twin *Twin
	err  error
}

// Open opens "sim:NAME" or "twin:FILE". It reads a file now, and never again.
func Open(spec string) (*Device, error) {
	source, ok, err := twinfile.Open(spec)
	if err != nil {
		return nil, err
	} else if !ok {
		return nil, fmt.Errorf(`%.80q is not sim:NAME or twin:FILE: save a device of this machine with "tcprobe probe -o FILE", `+
			"or open a lab's with Lab.Open", spec)
	}
	return &Device{find: func(filter mma.OpFilter) (*Twin, error) {
		t, err := source.Twin(filter)
		info := Info{t.Device, true, t.Op, t.Note, t.Caveat, t.Rivals.String(), t.Rivals.Misleads()}
		return &Twin{info, t.Model, t.Plan}, err
	}}, nil
}

// Lab is a controller's folder. The tcprobe program reads it, so that this package needs no database.
type Lab struct {
	Program string // the default is tcprobe, on the PATH
	State   string // the default is the program's
}

// Open is [Open] for the lab's devices too, such as "lab-07/cuda:0". The lab is asked once for each mode that is used.
func (l Lab) Open(spec string) (*Device, error) {
	if kind, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(spec)), ":"); kind == "sim" && !strings.Contains(spec, "/") || kind == "twin" {
		return Open(spec)
	}
	return &Device{find: func(filter mma.OpFilter) (*Twin, error) { return l.ask(spec, filter) }}, nil
}

func (l Lab) ask(spec string, filter mma.OpFilter) (*Twin, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	mode, err := json.Marshal(filter)
	if err != nil {
		return nil, err
	}
	args := []string{"print-twin", "--device=" + spec, "--mode=" + string(mode)}
	if l.State != "" {
		args = append(args, "--state="+l.State)
	}
	printed, err := exec.CommandContext(ctx, cmp.Or(l.Program, "tcprobe"), args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		return nil, errors.New(strings.TrimPrefix(strings.TrimSpace(string(exit.Stderr)), "tcprobe: "))
	} else if err != nil {
		return nil, fmt.Errorf("%.80q is not sim:NAME or twin:FILE, so it must be a lab device, which needs the tcprobe program: %w", spec, err)
	}
	t, decoder := new(Twin), json.NewDecoder(bytes.NewReader(printed))
	decoder.DisallowUnknownFields() // one may be a rule of the twin
	if err := decoder.Decode(t); err != nil {
		return nil, fmt.Errorf("cannot read the twin that the tcprobe program gave (%w): use a program and a library of one release", err)
	}
	return t, nil
}

// Twin returns the twin of the one mode that a filter selects. Its Instruction may be [twin.Library]. The caller may
// change the twin's fields, but not what they point to.
func (d *Device) Twin(filter mma.OpFilter) (*Twin, error) {
	const kept = 1024
	d.mu.Lock()
	defer d.mu.Unlock()
	c, ok := d.found[filter]
	if !ok {
		if len(d.found)%kept == 0 {
			d.found = map[mma.OpFilter]choice{}
		}
		c.twin, c.err = d.find(filter)
		d.found[filter] = c
	}
	if c.err != nil {
		return nil, c.err
	}
	return new(*c.twin), nil
}
