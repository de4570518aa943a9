// Package device turns device specs, such as "cuda:0" or "sim:a100", into units, and runs the suite on them.
// Each back end is one file, and one line of the table in table.go.
package device

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/twinfile"
	"github.com/tcprobe/tcprobe/protocol"
)

var (
	// ErrNoGPU matches the error of a machine that simply has no driver or card, as against one that is broken.
	ErrNoGPU = errors.New("no GPU")
	// ErrBusy matches the error of a device that someone else has for now, and that may work later.
	ErrBusy = errors.New("the device is in use")
)

// Found is a device of this machine, not yet opened.
type Found struct {
	protocol.Device
	Spec string // what opens it; it stays on this machine
	// Aside, if set, says why the device is used only when it is named by its number.
	Aside string
	// Remark is for the doctor to add to the device's description.
	Remark string
	// Drivers, if set, lists the only drivers that its back end may load, since another one crashes.
	Drivers string
}

// Find lists the devices that specs name, each once, and fails if any is missing.
// With no specs it lists the GPUs that it can reach and the CPU.
func Find(ctx context.Context, specs []string) ([]Found, error) {
	if err := CheckSpecs(specs); err != nil {
		return nil, err
	}
	found, missing := Survey(ctx, specs)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	harmless := func(err error) bool { return errors.Is(err, ErrDriverLeftOut) }
	if missing = slices.DeleteFunc(missing, harmless); len(specs) > 0 && len(missing) > 0 {
		return nil, errors.Join(missing...)
	}
	return found, nil
}

// Survey is [Find] for callers that carry on with what works. It gives the reason for each spec that it left out,
// or, with no specs, the faults of the drivers and the reason why it lists no GPU.
func Survey(ctx context.Context, specs []string) (found []Found, missing []error) {
	if len(specs) == 0 {
		return surveyAll(ctx)
	}
	for _, text := range specs {
		var devices []Found
		s, err := parse(text)
		if err == nil {
			devices, err = s.devices(ctx)
		}
		if err != nil && !slices.ContainsFunc(missing, func(e error) bool { return e.Error() == err.Error() }) {
			missing = append(missing, err)
		}
		for _, f := range devices {
			found = add(found, f)
		}
	}
	return found, missing
}

// surveyAll searches the automatic back ends. A card that two of them reach is listed by the first.
func surveyAll(ctx context.Context) (found []Found, missing []error) {
	var absent []error
	for _, b := range table {
		if !b.automatic {
			continue
		}
		devices, err := spec{backend: b}.devices(ctx)
		earlier, faults := found, missing
		if errors.Is(err, ErrNoGPU) {
			absent = append(absent, err)
		} else if err != nil {
			missing = append(missing, err)
		}
		for _, f := range devices {
			if !slices.ContainsFunc(earlier, f.sameCard) && (b.yields == nil || !b.yields(f, faults)) {
				found = add(found, f)
			}
		}
	}
	if absent != nil && !slices.ContainsFunc(found, func(f Found) bool { return IsGPU(f.Spec) }) {
		missing = append(missing, errors.Join(absent...))
	}
	return found, missing
}

func (f Found) sameCard(g Found) bool {
	return f.UUID != "" && f.UUID == g.UUID || f.PCI != "" && strings.EqualFold(f.PCI, g.PCI)
}

// add appends f unless it is already there. Two programs with one file name get the IDs exec:npu and exec:npu-2.
func add(found []Found, f Found) []Found {
	if slices.ContainsFunc(found, func(g Found) bool { return g.Spec == f.Spec }) {
		return found
	}
	for id, n := f.ID, 2; slices.ContainsFunc(found, func(g Found) bool { return g.ID == f.ID }); n++ {
		f.ID = id + "-" + strconv.Itoa(n)
	}
	f.OS = runtime.GOOS
	return append(found, f)
}

// CheckSpecs reports whether each spec is well formed. It touches no device and starts no program.
func CheckSpecs(specs []string) error {
	for _, text := range specs {
		if _, err := parse(text); err != nil {
			return err
		}
	}
	return nil
}

// Open makes the device ready to run batches. The caller must close it.
func (f Found) Open(ctx context.Context) (unit *Unit, err error) {
	defer catch(&err)
	s, err := parse(f.Spec)
	switch {
	case err != nil:
	case s.driver != nil:
		unit, err = openIsolated(ctx, s, f)
	default:
		unit, err = s.open(ctx, f, s.value)
	}
	if err != nil {
		return nil, err
	}
	unit.Unit, unit.card = guard(unit.Unit), cmp.Or(unit.card, twinfile.Card(f.Device))
	return unit, nil
}

// Busy says why the device should be left alone for now, or returns "" if it is free or cannot tell.
func (f Found) Busy(ctx context.Context) string {
	reason, _ := f.Load(ctx)
	return reason
}

// Load is [Found.Busy] with the reason why a GPU cannot tell.
func (f Found) Load(ctx context.Context) (busy string, err error) {
	switch s, _ := split(f.Spec); {
	case s.backend == nil || s.busy == nil:
		return "", nil
	case s.driver != nil:
		a, err := s.once(ctx, request{Operation: opBusy, Found: f})
		return a.Busy, err
	default:
		return s.busy(ctx, f)
	}
}
