package dot

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Target is one op of a device or of a twin.
type Target struct {
	Op mma.Op
	// Close releases the device. It may be called again.
	Close func() error
	// Caveat is a warning that must be shown, if the twin was not verified on all vectors.
	Caveat string
	// Rivals are the other instructions for these formats, if the user named none. [Target.Fit] finds a device's.
	Rivals lab.Rivals

	label     string
	simulated bool // the results come from software
	isTwin    bool
	note      string
	unit      mma.Unit
	model     *twin.Model // nil until it is known

	device *device.Unit // nil for the twin of a lab device
	filter mma.OpFilter
}

// OfTwin returns the target that computes with a twin.
func OfTwin(t lab.Twin) *Target {
	e := twin.Entry{Mode: t.Mode, Model: t.Model}
	return &Target{
		Op: e.Op(), Close: func() error { return nil }, Caveat: t.Caveat, Rivals: t.Rivals,
		label: t.Device, simulated: true, isTwin: true, note: t.Note, model: &t.Model, unit: twin.GPU{Entries: []twin.Entry{e}},
	}
}

// Open opens the one device that a spec names, in the one mode that the filter selects.
func Open(ctx context.Context, spec string, filter mma.OpFilter) (*Target, error) {
	found, err := device.Find(ctx, []string{spec})
	if err != nil {
		return nil, err
	}
	if len(found) != 1 {
		var ids []string
		for _, f := range found {
			ids = append(ids, f.ID+" ("+f.Name+")")
		}
		return nil, fmt.Errorf("%s names %d devices: choose one of %s", spec, len(found), strings.Join(ids, ", "))
	}
	f := found[0]
	unit, err := f.Open(ctx)
	if err != nil {
		return nil, err
	}
	op, err := unit.Pick(filter)
	if err != nil {
		_ = unit.Close()
		return nil, fmt.Errorf("%s: %w", f.ID, err)
	}
	t := &Target{
		Close: sync.OnceValue(unit.Close), device: unit, filter: filter,
		label: f.ID + " (" + f.Name + ")", simulated: f.Simulated, unit: unit.Unit,
	}
	if f.Simulated {
		t.label = f.ID + " (" + f.Name + ", simulated)"
	}
	t.use(op)
	return t, nil
}

func (t *Target) use(op mma.Op) {
	t.Op, t.note, t.model, t.Caveat = op, t.device.Notes[op], nil, t.device.Caveats[op]
	if model, ok := t.device.Models[op]; ok {
		t.model, t.isTwin = &model, true
	}
}

// Fit changes to the instruction that a file with these columns was written for, where the filter leaves a choice:
// the one that takes that many scales, and of those the one of that length. Padding to a longer one can change a
// result. Plain instructions other than mfma keep their largest k, as their short shapes may be older arithmetic.
func (t *Target) Fit(products, scales int) {
	if t.device == nil {
		return
	}
	if t.Op.Scale != 0 || t.Op.Sparse != 0 || t.Op.Family() == "mfma" {
		t.fitShape(products, scales)
	}
	t.Rivals = lab.Instructions{Instructions: t.device.Instructions(), Models: t.device.Models}.Rivals(t.filter, t.Op)
}

func (t *Target) fitShape(products, scales int) {
	rank := func(op mma.Op) int {
		switch {
		case op.Scale != 0 && (products+op.ScaleBlock-1)/op.ScaleBlock != scales:
			return 0
		case op.K == products:
			return mma.MaxK + 1
		}
		return op.K
	}
	kind := func(op mma.Op) mma.Op {
		op.Instruction, op.K, op.ScaleBlock = op.Family(), 0, 0
		return op
	}
	choices := t.device.Instructions()
	for _, op := range choices.Ops {
		if choices.Matches(t.filter, op) && kind(op) == kind(t.Op) && rank(op) > rank(t.Op) {
			t.use(op)
		}
	}
}

// learn probes a device for the twin that can show its work.
func (t *Target) learn(ctx context.Context) error {
	if t.model != nil {
		return nil
	}
	r, err := probes.ProbeOp(ctx, t.unit, t.Op, probes.Options{Verify: probes.DefaultVerify})
	if err != nil {
		return err
	}
	if r.Verification.Status != probes.Verified || r.Twin == nil {
		return fmt.Errorf(`--explain draws the work of a verified twin, but %s is %s in %v: see "tcprobe probe", or leave out --explain`,
			t.label, r.Verification.Status, t.Op)
	}
	t.model = r.Twin
	return nil
}
