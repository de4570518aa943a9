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

// Target is one mode of a device or of a twin.
type Target struct {
	Mode mma.Mode
	// Close releases the device. It may be called again.
	Close func() error

	label     string
	simulated bool // the results come from software
	isTwin    bool
	note      string
	unit      mma.Unit
	model     *twin.Model // nil until it is known
}

// OfTwin returns the target that computes with a twin.
func OfTwin(t lab.Twin) *Target {
	return &Target{
		Mode: t.Mode, Close: func() error { return nil },
		label: t.Device, simulated: true, isTwin: true, note: t.Note, model: &t.Model,
		unit: twin.GPU{Entries: []twin.Entry{{Mode: t.Mode, Model: t.Model}}},
	}
}

// Open opens the one device that a spec names, in the one mode that the filter selects.
func Open(ctx context.Context, spec string, filter mma.Filter) (*Target, error) {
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
	op, err := unit.Pick(mma.OpFilter{Filter: filter})
	if err != nil {
		_ = unit.Close()
		return nil, fmt.Errorf("%s: %w", f.ID, err)
	}
	t := &Target{
		Mode: op.Mode, Close: sync.OnceValue(unit.Close),
		label: f.ID + " (" + f.Name + ")", simulated: f.Simulated, note: unit.Notes[op], unit: unit.Unit,
	}
	if f.Simulated {
		t.label = f.ID + " (" + f.Name + ", simulated)"
	}
	if model, ok := unit.Models[op]; ok {
		t.model = &model
	}
	return t, nil
}

// learn probes a device for the twin that can show its work.
func (t *Target) learn(ctx context.Context) error {
	if t.model != nil {
		return nil
	}
	r, err := probes.Probe(ctx, t.unit, t.Mode, probes.Options{Verify: probes.DefaultVerify})
	if err != nil {
		return err
	}
	if r.Verification.Status != probes.Verified || r.Twin == nil {
		return fmt.Errorf(`--explain draws the work of a verified twin, but %s is %s in %v: see "tcprobe probe", or leave out --explain`,
			t.label, r.Verification.Status, t.Mode)
	}
	t.model = r.Twin
	return nil
}
