// Package lab answers questions about stored results: what each device does, which devices give the same bits,
// why two differ, and what changed. It decides what may be claimed, and leaves the layout to package report.
package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// Lab is what is known of a set of devices at one moment.
type Lab struct {
	Now     time.Time
	Devices []*Device // in the order of their addresses
	Agents  []store.Agent
	Jobs    []store.Job  // the recent ones, newest first
	Groups  []*Group     // real ones first, then largest first
	Modes   []*Partition // in the order of CompareModes

	Names     *store.Names
	Open      []store.Job // with only their open tasks, newest first
	Schedules []store.Schedule
	Faults    []store.Fault
}

// Load reads the lab from the controller's store. The results have no evidence until [Device.Complete] reads it.
func Load(ctx context.Context, s *store.Store) (*Lab, error) {
	agents, err := s.Agents(ctx)
	if err != nil {
		return nil, err
	}
	devices, err := s.Devices(ctx)
	if err != nil {
		return nil, err
	}
	l := New(time.Now(), agents, devices)
	if l.Schedules, err = s.Schedules(ctx); err != nil {
		return nil, err
	}
	if l.Faults, err = s.Faults(ctx); err != nil {
		return nil, err
	}
	if l.Open, err = s.OpenJobs(ctx); err != nil {
		return nil, err
	}
	l.Jobs, err = s.RecentJobs(ctx)
	return l, err
}

// New builds a lab from what a store holds.
func New(now time.Time, agents []store.Agent, devices []store.Device) *Lab {
	labels, targets := map[string]map[string]string{}, make([]store.Target, len(devices))
	for _, a := range agents {
		labels[a.ID] = a.Labels
	}
	for i := range devices {
		targets[i] = devices[i].Target()
	}
	l := &Lab{Now: now, Agents: agents, Names: store.NewNames(agents, targets)}
	for i, stored := range devices {
		d := newDevice(stored, now)
		d.Address, d.Machine, d.Labels = l.Names.Address(targets[i]), l.Names.Address(targets[i].Machine()), labels[stored.AgentID]
		l.Devices = append(l.Devices, d)
	}
	slices.SortFunc(l.Devices, func(x, y *Device) int { return compareNames(x.Address, y.Address) })
	l.classify()
	return l
}

// Address returns the address of an agent.
func (l *Lab) Address(a store.Agent) string { return l.Names.Address(store.Target{Agent: a.ID}) }

// Local builds a lab from results of this machine, in their order.
func Local(results []protocol.DeviceResult) *Lab {
	l := &Lab{Now: time.Now(), Names: store.NewNames(nil, nil)}
	for _, r := range results {
		d := newDevice(store.Device{Device: r.Device, Runs: []store.Run{RunOf(r)}}, r.Time)
		d.Address, d.Full = r.ID, true
		l.Devices = append(l.Devices, d)
	}
	l.classify()
	return l
}

// RunOf returns a result as a run that was stored the moment it started. The two share memory.
func RunOf(r protocol.DeviceResult) store.Run {
	run := store.Run{
		Stored: r.Time, Time: r.Time, Version: r.Version, Device: r.Device, Skipped: r.Skipped, Error: r.Error, Unmatched: r.Unmatched,
		LeftOut: r.LeftOut,
	}
	for i := range r.Modes {
		run.Modes = append(run.Modes, &r.Modes[i])
	}
	return run
}

// Find returns the devices that a name stands for: one device's address, a machine, or a device ID such as "cpu"
// on every machine.
func (l *Lab) Find(name string) ([]*Device, error) {
	targets := l.Names.Find(name)
	if len(targets) == 0 {
		targets = l.Names.Find(strings.TrimSuffix(name, "/"))
	}
	named := map[string]bool{}
	for _, t := range targets {
		named[l.Names.Address(t)] = true
	}
	if found := slices.DeleteFunc(slices.Clone(l.Devices), func(d *Device) bool {
		if len(named) > 0 {
			return !named[d.Address] && !named[d.Machine]
		}
		return !strings.EqualFold(d.ID, name) && !strings.EqualFold(d.Name, name)
	}); len(found) > 0 {
		return found, nil
	}
	if len(l.Devices) == 0 {
		return nil, fmt.Errorf(`no device is called %.80q, and the lab has none yet: enrol a machine with "tcprobe invite"`, name)
	}
	return nil, fmt.Errorf("no device is called %.80q: use one of %s", name, text.Line(Addresses(l.Devices, 20)))
}

// One is [Lab.Find] for a name that must stand for a single device.
func (l *Lab) One(name string) (*Device, error) {
	found, err := l.Find(name)
	if err != nil {
		return nil, err
	}
	if len(found) > 1 {
		return nil, fmt.Errorf("%.80q is more than one device: use one of %s", name, text.Line(Addresses(found, 20)))
	}
	return found[0], nil
}

// Addresses lists the addresses of at most limit devices, and counts the rest.
func Addresses(devices []*Device, limit int) string {
	var names []string
	for _, d := range devices[:min(limit, len(devices))] {
		names = append(names, d.Address)
	}
	if rest := len(devices) - len(names); rest > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), rest)
	}
	return strings.Join(names, ", ")
}

// compareNames puts lab-9 before lab-10.
func compareNames(x, y string) int {
	digits := func(s string) int { return len(s) - len(strings.TrimLeft(s, "0123456789")) }
	for x != "" && y != "" {
		if c := cmp.Compare(digits(x), digits(y)); c != 0 && digits(x) > 0 && digits(y) > 0 {
			return c
		}
		if x[0] != y[0] {
			break
		}
		x, y = x[1:], y[1:]
	}
	return strings.Compare(x, y)
}

var (
	// inputOrder puts the paper's formats first, and the two widest last.
	inputOrder = slices.Concat([]mma.Format{mma.FP16, mma.BF16, mma.TF32},
		slices.DeleteFunc(mma.Formats(), func(f mma.Format) bool { return f <= mma.BF16 }), []mma.Format{mma.FP32, mma.FP64})
	familyOrder = []string{"wgmma", "mma", "wmma"} // backwards, so that any other family comes last
)

// CompareModes orders modes as the paper does: by input format, then output format, then instruction. Those that are
// mixed, scaled or sparse follow the plain ones, in that order.
func CompareModes(x, y mma.Op) int {
	input := func(f mma.Format) int { return slices.Index(inputOrder, f) }
	if c := cmp.Or(cmp.Compare(min(x.Sparse, 1), min(y.Sparse, 1)), cmp.Compare(x.Scale, y.Scale), y.ScaleBlock-x.ScaleBlock,
		cmp.Compare(min(x.InB, 1), min(y.InB, 1)), input(x.In)-input(y.In), input(x.InB)-input(y.InB), cmp.Compare(x.Out, y.Out)); c != 0 {
		return c
	}
	return cmp.Or(slices.Index(familyOrder, y.Family())-slices.Index(familyOrder, x.Family()),
		y.K-x.K, strings.Compare(x.Instruction, y.Instruction), cmp.Compare(x.Sparse, y.Sparse))
}

// formatsOf is an op without its instruction and length. Ops that have the same can take the same vectors.
func formatsOf(op mma.Op) mma.Op {
	op.Instruction, op.K = "", 0
	return op
}
