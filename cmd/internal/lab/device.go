package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Status says whether a device's results are whole and current.
type Status string

// The statuses. Each but OK comes with a reason.
const (
	OK      Status = "ok"
	Failed  Status = "failed"  // the newest run stopped, or a mode that should work did not
	Skipped Status = "skipped" // it answered, but ran no mode
	Waiting Status = "waiting" // it has no result yet
	Stale   Status = "stale"   // its results may no longer hold
)

// Device is one device with the newest result for each of its modes.
type Device struct {
	protocol.Device        // as it was when it gave those results
	Address         string // such as "lab-07/cuda:0"
	Agent           string // its machine's name; empty for a device that was probed here and now
	Machine         string // its machine's address, which is that name unless it would be ambiguous
	Labels          map[string]string

	Imported, Online, Revoked bool
	// Full is set if the modes hold their evidence, seeds and counterexamples.
	Full bool

	Status  Status
	Reason  string
	Pending string // why a further result is still to come
	Modes   []Mode
	Skipped []protocol.Skipped
	LeftOut []protocol.LeftOut // what only a newer release can read of its newest results
	Runs    []store.Run        // newest first
	Speeds  []store.Speed      // in the order of their modes
	Group   *Group             // nil if no result of it counts

	stale    string // why none of its results is current
	narrowed bool   // to the modes in only
	only     []mma.Op
}

// Mode is a result, which others may share, and the run that it came from.
type Mode struct {
	*probes.Result
	Run   *store.Run
	Class *Class // nil if the device is unstable in this mode, or revoked
}

// Fails reports whether verification found that the twin does not stand for the unit.
func Fails(r *probes.Result) bool {
	return r.Verification.Status == probes.Unexplained || r.Verification.Status == probes.Unstable
}

// repeatable reports whether the result has a fingerprint that the device can be expected to give again. A recording
// never ran the fingerprint's vectors.
func repeatable(r *probes.Result) bool {
	return r.Fingerprint.Hash != "" && r.Verification.Status != probes.Unstable && r.Verification.Status != probes.Consistent
}

// sameSet reports whether two fingerprints were taken on the same vectors.
func sameSet(x, y *probes.Result) bool {
	return x.Fingerprint.Version == y.Fingerprint.Version && formatsOf(x.Op()) == formatsOf(y.Op()) && x.K == y.K
}

func sameCard(x, y protocol.Device) bool {
	return x.Name == y.Name && x.UUID == y.UUID && x.Simulated == y.Simulated
}

func newDevice(s store.Device, now time.Time) *Device {
	d := &Device{
		Device: s.Device, Agent: s.Agent,
		Imported: s.Imported, Online: s.Online, Revoked: s.Revoked, Runs: s.Runs, stale: s.Stale, Speeds: inOrder(s.Speeds),
	}
	newest := d.merge()
	if newest != nil {
		d.Pending = s.Waiting
	}
	d.Status, d.Reason = d.judge(s, newest, now)
	return d
}

// merge takes the newest word on each mode, since a run may cover only some. It leaves out the runs of a card that
// was replaced, and returns the newest run that had anything to say.
func (d *Device) merge() (newest *store.Run) {
	const skipped = -1
	seen := map[mma.Op]int{}
	for i := range d.Runs {
		run := &d.Runs[i]
		if len(run.Modes) == 0 && len(run.Skipped) == 0 && len(run.LeftOut) == 0 && run.Error == "" {
			continue
		}
		if newest == nil {
			newest, d.Device = run, run.Device
		}
		if !sameCard(run.Device, d.Device) {
			continue
		}
		for _, r := range run.Modes {
			at, ok := seen[r.Op()]
			switch {
			case !ok && d.leavesOut(r.Op()): // a newer result than this could not be read
			case !ok:
				seen[r.Op()] = len(d.Modes)
				d.Modes = append(d.Modes, Mode{Result: r, Run: run})
			case at != skipped && d.Modes[at].Verification.Status == probes.Skipped:
				// A run that verified nothing does not clear a failed verification, unless one between them did.
				if Fails(r) {
					d.Modes[at] = Mode{Result: r, Run: run}
				} else if r.Verification.Status == probes.Verified {
					seen[r.Op()] = skipped
				}
			}
		}
		for _, s := range run.Skipped {
			if _, ok := seen[s.Op()]; !ok && !d.leavesOut(s.Op()) {
				seen[s.Op()] = skipped
				d.Skipped = append(d.Skipped, s)
			}
		}
		for _, l := range run.LeftOut {
			renewed := slices.ContainsFunc(d.Modes, func(m Mode) bool { return m.Run != run && strings.HasSuffix(l.What, m.Op().String()) })
			if !renewed && !slices.ContainsFunc(d.LeftOut, func(n protocol.LeftOut) bool { return n.What == l.What }) {
				d.LeftOut = append(d.LeftOut, l)
			}
		}
	}
	slices.SortFunc(d.Modes, func(x, y Mode) int { return CompareModes(x.Op(), y.Op()) })
	return newest
}

func (d *Device) leavesOut(op mma.Op) bool {
	return slices.ContainsFunc(d.LeftOut, func(l protocol.LeftOut) bool { return l.What == op.String() })
}

func (d *Device) judge(s store.Device, newest *store.Run, now time.Time) (Status, string) {
	broken := slices.DeleteFunc(slices.Clone(d.Skipped), func(s protocol.Skipped) bool { return !s.Failed })
	switch {
	case d.Revoked:
		return Stale, "its agent was revoked, so its results count for nothing else"
	case newest == nil && s.Waiting != "":
		return Waiting, s.Waiting
	case newest == nil && len(d.Runs) > 0:
		return Skipped, cmp.Or(d.Runs[0].Unmatched, "it ran no mode")
	case newest == nil:
		return Waiting, `it has not been probed: send it a job with "tcprobe run"`
	case s.Stale != "": // a card that failed and was then taken out has no failure left to mend
		return Stale, s.Stale
	case newest.Error != "":
		return Failed, newest.Error
	case len(broken) > 0:
		return Failed, fmt.Sprintf("%s did not work, such as %v: %s", number.Count(len(broken), "mode"), broken[0].Op(), broken[0].Reason)
	case len(d.Modes) == 0 && len(d.LeftOut) > 0:
		return Skipped, d.LeftOut[0].String()
	case len(d.Modes) == 0:
		return Skipped, "it ran no mode: " + d.Skipped[0].Reason
	}
	for _, m := range d.Modes {
		if why := d.outdated(m, now); why != "" {
			return Stale, why
		}
	}
	return OK, ""
}

// Unread says what this release could not read of the device's results, with a sentence for each reason.
func (d *Device) Unread() (texts []string) {
	var reasons []string
	parts := map[string][]string{}
	for _, l := range d.LeftOut {
		if parts[l.Reason] == nil {
			reasons = append(reasons, l.Reason)
		}
		parts[l.Reason] = append(parts[l.Reason], l.What)
	}
	for _, reason := range reasons {
		texts = append(texts, fmt.Sprintf("%s (%s). A newer tcprobe may read it: upgrade this one.",
			number.Some(parts[reason], 4), strings.Join(strings.Fields(reason), " ")))
	}
	return texts
}

// Marks lists what every mention of the device must say: "simulated", "imported", both or neither.
func (d *Device) Marks() []string {
	var marks []string
	if d.Simulated {
		marks = append(marks, "simulated")
	}
	if d.Imported {
		marks = append(marks, "imported")
	}
	return marks
}

// Marked returns a name for the device followed by its marks, such as "A100 (simulated)".
func (d *Device) Marked(name string) string {
	if marks := d.Marks(); marks != nil {
		return name + " (" + strings.Join(marks, ", ") + ")"
	}
	return name
}

// Label is the device's address with its marks.
func (d *Device) Label() string { return d.Marked(d.Address) }

// Mode returns the result for a mode, if the device has one.
func (d *Device) Mode(mode mma.Op) (Mode, bool) {
	for _, m := range d.Modes {
		if m.Op() == mode {
			return m, true
		}
	}
	return Mode{}, false
}

// ModeList lists the modes that have a result.
func (d *Device) ModeList() []mma.Op {
	modes := make([]mma.Op, len(d.Modes))
	for i, m := range d.Modes {
		modes[i] = m.Op()
	}
	return modes
}

// Complete returns a copy of the device whose modes hold their evidence, and whose failures hold their logs.
func (d *Device) Complete(ctx context.Context, s *store.Store) (*Device, error) {
	full := *d
	full.Modes, full.Skipped, full.Full = slices.Clone(d.Modes), slices.Clone(d.Skipped), true
	for i := range slices.Backward(d.Runs) {
		run := &d.Runs[i]
		if !slices.ContainsFunc(d.Modes, func(m Mode) bool { return m.Run == run }) &&
			!slices.ContainsFunc(run.Skipped, func(s protocol.Skipped) bool { return s.Failed }) {
			continue
		}
		whole, err := s.Result(ctx, run.ID)
		if err != nil {
			return nil, fmt.Errorf("reading the evidence of %s: %w", d.Address, err)
		}
		for j, m := range d.Modes {
			if m.Run != run {
				continue
			}
			at := slices.IndexFunc(whole.Modes, func(r probes.Result) bool { return r.Op() == m.Op() })
			if at < 0 {
				return nil, fmt.Errorf("a stored result of %s is damaged: restore the database from a backup, or probe it again", d.Address)
			}
			full.Modes[j].Result = &whole.Modes[at]
		}
		for _, skipped := range whole.Skipped {
			log := skipped.Log
			skipped.Log = ""
			if j := slices.Index(d.Skipped, skipped); j >= 0 {
				full.Skipped[j].Log = log
			}
		}
	}
	return &full, nil
}
