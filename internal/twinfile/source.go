package twinfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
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
	Standing
	Rivals Rivals // its String is advice for a user who named no instruction
}

// Source is what has twins: a GPU of the catalogue, a design, or a device's results.
type Source struct {
	protocol.Device
	Address string
	Marks   []string // what every mention of it must say

	GPU     *twin.GPU // for the catalogue and for a design
	Results []*probes.Result
	Saved   *protocol.DeviceResult // the file's entry that holds those, if they come from one
	InLab   bool
	Trouble string // what is wrong with the device, if anything is
}

// Open returns the source that a spec such as "sim:a100" or "twin:FILE" names. ok is false for any other kind.
func Open(spec string) (s Source, ok bool, err error) {
	if kind, path, _ := strings.Cut(strings.TrimSpace(spec), ":"); strings.EqualFold(kind, "twin") && path != "" {
		f, err := Load(path)
		if err != nil {
			return Source{}, true, err
		}
		s = modelled("twin:", &f.GPU)
		if f.Result != nil {
			s = saved(f.Result)
		}
		s.Address = "twin:" + path
		return s, true, nil
	}
	id, ok := strings.CutPrefix(strings.ToLower(spec), "sim:")
	if !ok || strings.Contains(id, "/") {
		return Source{}, false, nil
	}
	gpu, err := twin.Lookup(id)
	return modelled("sim:", &gpu), true, err
}

func modelled(prefix string, gpu *twin.GPU) Source {
	d := protocol.Device{ID: prefix + gpu.ID, Name: gpu.Name, Simulated: true}
	return Source{Device: d, Address: d.ID, Marks: []string{"simulated"}, GPU: gpu}
}

func saved(d *protocol.DeviceResult) Source {
	s := Source{Device: d.Device, Saved: d}
	if d.Simulated {
		s.Marks = []string{"simulated"}
	}
	if d.Error != "" {
		s.Trouble = "failed: " + d.Error
	}
	for i := range d.Modes {
		s.Results = append(s.Results, &d.Modes[i])
	}
	slices.SortStableFunc(s.Results, func(x, y *probes.Result) int { return CompareInstructions(x.Op(), y.Op()) })
	return s
}

var familyOrder = []string{"wgmma", "mma", "wmma"} // backwards, so that any other family comes last

// CompareInstructions orders results for the same formats. The first is the one that a filter picks.
func CompareInstructions(x, y mma.Op) int {
	return cmp.Or(slices.Index(familyOrder, y.Family())-slices.Index(familyOrder, x.Family()),
		y.K-x.K, strings.Compare(x.Instruction, y.Instruction), cmp.Compare(x.Sparse, y.Sparse))
}

// Card names a device's architecture for [twin.Instructions], or is empty if that is not known.
func Card(d protocol.Device) string {
	if id, ok := strings.CutPrefix(d.ID, "sim:"); ok {
		return id
	} else if d.ComputeCapability != "" {
		return "sm_" + strings.ReplaceAll(d.ComputeCapability, ".", "")
	}
	return ""
}

// Verified returns the twin of a result if it may stand for the unit.
func Verified(r *probes.Result) (twin.Model, bool) {
	if r.Verification.Status != probes.Verified || r.Twin == nil || r.Twin.Validate() != nil {
		return twin.Model{}, false
	}
	return *r.Twin, r.Twin.Op(r.Instruction) == r.Op()
}

// Instructions lists what the source has, with the twins that are known.
func (s Source) Instructions() Instructions {
	in := Instructions{twin.Instructions{Card: Card(s.Device)}, map[mma.Op]twin.Model{}}
	if s.GPU != nil {
		for _, e := range s.GPU.All() {
			in.Ops, in.Models[e.Op()] = append(in.Ops, e.Op()), e.Model
		}
	}
	for _, r := range s.Results {
		in.Ops = append(in.Ops, r.Op())
		if model, ok := Verified(r); ok {
			in.Models[r.Op()] = model
		}
	}
	return in
}

func (s Source) marked(name string) string {
	if s.Marks == nil {
		return name
	}
	return name + " (" + strings.Join(s.Marks, ", ") + ")"
}

// Twin returns the model for the one mode that the filter selects. One that comes from a result has a caveat
// unless it passed verification.
func (s Source) Twin(filter mma.OpFilter) (Twin, error) {
	if s.GPU != nil {
		s.GPU = new(s.GPU.With(filter))
	}
	in := s.Instructions()
	op, err := in.Pick(filter)
	if err != nil {
		return Twin{}, fmt.Errorf("%s: %w", text.Line(s.Address), err)
	}
	t := Twin{Device: s.marked(s.Address), Simulated: s.Simulated, Op: op, Rivals: in.Rivals(filter, op)}
	if s.GPU != nil {
		e, _ := s.GPU.EntryOp(op)
		t.Standing = Standing{Model: e.Model, Plan: e.Plan, Note: e.Note}
		return t, nil
	}
	switch t.Standing, err = StandingOf(s.Results[slices.Index(in.Ops, op)]); {
	case err != nil && s.InLab:
		return Twin{}, fmt.Errorf(`%s has no verified twin for %s: %s; see "tcprobe report %[1]s", or run your vectors on `+
			`the device itself with "tcprobe run --vectors"`, text.Line(s.Address), text.Line(op.String()), err.Error())
	case err != nil:
		return Twin{}, fmt.Errorf("%s has no verified twin for %s: %w", text.Line(s.Address), text.Line(op.String()), err)
	case s.InLab:
		t.Device = "the twin of " + t.Device
	default: // a file, whose name says nothing of the device
		t.Device = s.marked(s.Address + ", the twin of " + cmp.Or(s.Name, s.ID))
	}
	if s.Trouble != "" {
		t.Note = strings.TrimSuffix(s.Trouble+"; "+t.Note, "; ")
	}
	return t, nil
}
