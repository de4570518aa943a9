package lab

import (
	"fmt"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/twinfile"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// The choice among a device's twins is the same for a lab as for a file.
type (
	// Twin is a model that may stand for one mode of a device.
	Twin = twinfile.Twin
	// Instructions is what a device has for a user to choose among.
	Instructions = twinfile.Instructions
	// Rivals is what a user should know who left the instruction to tcprobe.
	Rivals = twinfile.Rivals
)

// Source is a simulated GPU of the catalogue, a file of twins, or a device of the lab.
type Source struct {
	*Device
	gpu *twin.GPU // set for the catalogue and for a design, whose Device has no results
}

// Simulation returns the source that a spec such as "sim:a100" or "twin:FILE" names. ok is false for any other kind.
func Simulation(spec string) (s Source, ok bool, err error) {
	t, ok, err := twinfile.Open(spec)
	if !ok || err != nil {
		return Source{}, ok, err
	}
	s = Source{&Device{Device: t.Device, Status: OK}, t.GPU}
	if t.Saved != nil {
		s.Device = Local([]protocol.DeviceResult{*t.Saved}).Devices[0]
	}
	s.Address = t.Address
	return s, true, nil
}

// Source returns the source that a name stands for.
func (l *Lab) Source(name string) (Source, error) {
	if s, ok, err := Simulation(name); ok {
		return s, err
	}
	d, err := l.One(name)
	switch {
	case err != nil:
		return Source{}, SuggestSimulation(name, err)
	case d.Revoked:
		return Source{}, fmt.Errorf("%s was revoked, so its results stand for nothing: enrol it again", text.Line(d.Address))
	case len(d.Modes) == 0:
		return Source{}, fmt.Errorf("%s has no results (%s: %s)", text.Line(d.Address), d.Status, d.Reason)
	}
	return Source{Device: d}, nil
}

// SuggestSimulation adds advice to the error for a name such as "h100", which lacks only its "sim:".
func SuggestSimulation(name string, err error) error {
	if gpu, unknown := twin.Lookup(name); unknown == nil {
		return fmt.Errorf("%w. For the simulation, write sim:%s", err, gpu.ID)
	}
	return err
}

// InCatalogue reports whether the source is a model of the catalogue or a design, and so needs no lab.
func (s Source) InCatalogue() bool { return s.gpu != nil }

func (s Source) modes() []mma.Op {
	if s.gpu != nil {
		return mma.Ops(s.gpu)
	}
	return s.ModeList()
}

// choices is what a filter chooses among, if the device has these ops.
func (d *Device) choices(ops []mma.Op) twin.Instructions {
	return twin.Instructions{Ops: ops, Card: twinfile.Card(d.Device)}
}

func (s Source) twins() twinfile.Source {
	t := twinfile.Source{Device: s.Device.Device, Address: s.Address, Marks: s.Marks(), GPU: s.gpu, InLab: s.Agent != ""}
	for _, m := range s.Modes {
		t.Results = append(t.Results, m.Result)
	}
	if s.Status != OK {
		t.Trouble = string(s.Status) + ": " + s.Reason
	}
	return t
}

// Twin returns the model for the one mode that the filter selects.
func (s Source) Twin(filter mma.OpFilter) (Twin, error) { return s.twins().Twin(filter) }

func (s Source) instructions() Instructions { return s.twins().Instructions() }

func verifiedTwin(r *probes.Result) (twin.Model, bool) { return twinfile.Verified(r) }

func whyNoTwin(r *probes.Result) string {
	switch _, err := twinfile.StandingOf(r); {
	case err != nil:
		return err.Error()
	case r.Verification.Status == probes.Consistent:
		return "it is known only from a recording"
	}
	return "no twin gives its bits on all vectors"
}
