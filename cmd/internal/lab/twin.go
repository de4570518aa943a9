package lab

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/twinfile"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// Twin is a model that may stand for one mode of a device.
type Twin struct {
	Device    string // a label for people, which says what kind of model this is
	Simulated bool
	mma.Op
	Model  twin.Model
	Note   string // what a user should also know, such as that the instruction is lowered
	Caveat string // a warning that must be shown, if the twin was not verified on all vectors
	Rivals Rivals // its String is advice for a user who named no instruction
}

// Source is a simulated GPU of the catalogue, a file of twins, or a device of the lab.
type Source struct {
	*Device
	gpu *twin.GPU // set for the catalogue and for a design, whose Device has no results
}

// Simulation returns the source that a spec such as "sim:a100" or "twin:FILE" names. ok is false for any other kind.
func Simulation(spec string) (s Source, ok bool, err error) {
	if kind, path, _ := strings.Cut(strings.TrimSpace(spec), ":"); strings.EqualFold(kind, "twin") && path != "" {
		s, err = fileSource(path)
		return s, true, err
	}
	id, ok := strings.CutPrefix(strings.ToLower(spec), "sim:")
	if !ok || strings.Contains(id, "/") {
		return Source{}, false, nil
	}
	gpu, err := twin.Lookup(id)
	d := &Device{Address: "sim:" + gpu.ID, Status: OK}
	d.ID, d.Name, d.Simulated = d.Address, gpu.Name, true
	return Source{d, &gpu}, true, err
}

func fileSource(path string) (Source, error) {
	f, err := twinfile.Load(path)
	if err != nil {
		return Source{}, err
	}
	s := Source{&Device{Status: OK}, &f.GPU}
	if f.Result != nil {
		s = Source{Device: Local([]protocol.DeviceResult{*f.Result}).Devices[0]}
	} else {
		s.ID, s.Name, s.Simulated = "twin:"+f.ID, f.Name, true
	}
	s.Address = "twin:" + path
	return s, nil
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

// Twin returns the model for the one mode that the filter selects. One that comes from a result has a caveat
// unless it passed verification.
func (s Source) Twin(filter mma.OpFilter) (Twin, error) {
	mode, err := s.choices(s.modes()).Pick(filter)
	if err != nil {
		return Twin{}, fmt.Errorf("%s: %w", text.Line(s.Address), err)
	}
	t := Twin{Device: s.Label(), Simulated: s.Simulated, Op: mode, Rivals: s.instructions().Rivals(filter, mode)}
	if s.gpu != nil {
		e, _ := s.gpu.EntryOp(mode)
		t.Model, t.Note = e.Model, e.Note
		return t, nil
	}
	m, _ := s.Mode(mode)
	standing, err := twinfile.StandingOf(m.Result)
	if err != nil && s.Agent == "" {
		return Twin{}, fmt.Errorf("%s has no verified twin for %s: %w", text.Line(s.Address), text.Line(mode.String()), err)
	} else if err != nil {
		return Twin{}, fmt.Errorf(`%s has no verified twin for %s: %s; see "tcprobe report %[1]s", or run your vectors on `+
			`the device itself with "tcprobe run --vectors"`, text.Line(s.Address), text.Line(mode.String()), err.Error())
	}
	t.Device, t.Model, t.Note, t.Caveat = "the twin of "+s.Label(), standing.Model, standing.Note, standing.Caveat
	if s.Status != OK {
		t.Note = strings.TrimSuffix(string(s.Status)+": "+s.Reason+"; "+t.Note, "; ")
	}
	if s.Agent == "" { // a file, whose name says nothing of the device
		t.Device = s.Marked(s.Address + ", the twin of " + cmp.Or(s.Name, s.ID))
	}
	return t, nil
}

// verifiedTwin returns the twin of a result if it may stand for the unit.
func verifiedTwin(r *probes.Result) (twin.Model, bool) {
	if r.Verification.Status != probes.Verified || r.Twin == nil || r.Twin.Validate() != nil {
		return twin.Model{}, false
	}
	return *r.Twin, r.Twin.Op(r.Instruction) == r.Op()
}

func whyNoTwin(r *probes.Result) string {
	switch _, err := twinfile.StandingOf(r); {
	case err != nil:
		return err.Error()
	case r.Verification.Status == probes.Consistent:
		return "it is known only from a recording"
	}
	return "no twin gives its bits on all vectors"
}
