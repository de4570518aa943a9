package lab

import (
	"slices"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// Narrow returns a lab that has only the modes that a filter selects, and groups them by those alone.
// It leaves out a device that has results, but none in such a mode. If no device has one, the error lists the choices.
func (l *Lab) Narrow(filter mma.OpFilter) (*Lab, error) {
	if filter == (mma.OpFilter{}) {
		return l, nil
	}
	var all []mma.Op
	for _, p := range l.Modes {
		all = append(all, p.Op)
	}
	for _, d := range l.Devices {
		for _, op := range d.TimedModes() {
			if !slices.Contains(all, op) {
				all = append(all, op)
			}
		}
	}
	if _, err := (twin.Instructions{Ops: all}).Select(filter); err != nil {
		return nil, err
	}
	narrow := *l
	narrow.Devices, narrow.Groups, narrow.Modes = nil, nil, nil
	for _, whole := range l.Devices {
		d := *whole
		chosen, _ := d.Select(filter)
		d.Group, d.Modes, d.only = nil, nil, chosen
		for _, m := range whole.Modes {
			if slices.Contains(chosen, m.Op()) {
				d.Modes = append(d.Modes, Mode{Result: m.Result, Run: m.Run})
			}
		}
		timed, _ := d.choices(d.TimedModes()).Select(filter)
		d.Speeds = slices.DeleteFunc(slices.Clone(d.Speeds), func(s store.Speed) bool { return !slices.Contains(timed, s.Op()) })
		choices := whole.choices(whole.ModeList())
		d.Skipped = slices.DeleteFunc(slices.Clone(d.Skipped), func(s protocol.Skipped) bool { return !choices.Matches(filter, s.Op()) })
		if len(d.Modes) == 0 && len(d.Skipped) > 0 && d.Status == OK {
			d.Status, d.Reason = Skipped, d.Skipped[0].Reason
		}
		if len(d.Modes) > 0 || len(d.Skipped) > 0 || len(d.Speeds) > 0 || len(whole.Modes) == 0 {
			d.narrowed, narrow.Devices = true, append(narrow.Devices, &d)
		}
	}
	narrow.classify()
	return &narrow, nil
}

// Select returns the modes with a result that a filter selects. If there are none, the error lists the choices.
func (d *Device) Select(filter mma.OpFilter) ([]mma.Op, error) {
	return d.choices(d.ModeList()).Select(filter)
}

// shows reports whether a mode is one that [Lab.Narrow] has left.
func (d *Device) shows(mode mma.Op) bool { return !d.narrowed || slices.Contains(d.only, mode) }
