package device

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/twin"
)

// table holds every back end. All that reads a device spec asks it.
var table = []*backend{
	&cudaBackend,
	&vulkanBackend,
	&cpuBackend,
	&execBackend,
	&simBackend,
	&twinBackend,
}

// backend is what the part of a spec before the colon selects.
type backend struct {
	prefix string
	// argument names what follows the colon, for help texts. With "N" that is a number, and may be left out to mean
	// all. With "" there is no colon. Anything else is text that must be there.
	argument string
	// validate, if set, checks that text. It touches no device and starts no program.
	validate func(argument string) error
	// automatic back ends are searched when no device is named.
	automatic bool
	// yields, if set, leaves a device out of that search, given the faults of the back ends above.
	yields func(f Found, faults []error) bool
	// asleep, if set, reports whether find would wake a suspended card. It calls no driver.
	asleep func() bool
	// modelled is set if every device is a software model.
	modelled bool
	// driver, if set, has find, open and busy called in a worker process.
	driver *worker.Driver
	// loader is set if that reaches many drivers, of which one must not hide the others.
	loader *loader

	// find lists the devices for an argument. For "N" it lists them all, and may return some beside an error.
	find func(ctx context.Context, argument string) ([]Found, error)
	open func(ctx context.Context, f Found, argument string) (*Unit, error)
	// busy, if set, says why the device should be left alone for now. The error says why it cannot tell.
	busy func(ctx context.Context, f Found) (string, error)
	// diagnose, if set, checks the driver and the system for the doctor, given what find returned.
	diagnose func(found []Found, err error) []Finding
}

const numbered = "N"

// spec is a device spec, taken apart.
type spec struct {
	*backend
	value string // what followed the colon
}

// split finds the back end of a spec, which is nil if there is none.
func split(text string) (s spec, colon bool) {
	prefix, value, colon := strings.Cut(strings.TrimSpace(text), ":")
	if i := slices.IndexFunc(table, func(b *backend) bool { return strings.EqualFold(b.prefix, prefix) }); i >= 0 {
		s = spec{table[i], value}
	}
	return s, colon
}

func parse(text string) (spec, error) {
	switch s, colon := split(text); {
	case s.backend == nil:
	case s.validate != nil:
		return s, s.validate(s.value)
	case s.argument == "" && !colon,
		s.argument == numbered && (!colon || isOrdinal(s.value)),
		s.argument != "" && s.argument != numbered && s.value != "":
		return s, nil
	}
	if g, err := twin.Lookup(text); err == nil {
		return spec{}, fmt.Errorf("unknown device %.40q: did you mean the simulation sim:%s? Otherwise use %s", text, g.ID, Usage())
	}
	var simulated []string
	for _, g := range twin.Catalogue() {
		simulated = append(simulated, "sim:"+g.ID)
	}
	return spec{}, fmt.Errorf("unknown device %.40q: use %s. The simulations are %s", text, Usage(), strings.Join(simulated, ", "))
}

func isOrdinal(text string) bool {
	n, err := strconv.Atoi(text)
	return err == nil && n >= 0 && strconv.Itoa(n) == text
}

// list returns all that the back end's find does.
func (s spec) list(ctx context.Context) (_ []Found, err error) {
	defer catch(&err)
	if s.driver != nil {
		a, err := s.once(ctx, request{Operation: opFind})
		if s.loader != nil && endedWorker(err) && ctx.Err() == nil {
			return s.listApart(ctx, err)
		}
		return a.Found, err
	}
	return s.find(ctx, s.value)
}

// devices returns the devices that the spec names.
func (s spec) devices(ctx context.Context) ([]Found, error) {
	all, err := s.list(ctx)
	if s.argument != numbered {
		return all, err
	}
	id := s.prefix + ":" + s.value
	var found []Found
	var choices []string
	for _, f := range all {
		if f.ID == id {
			return []Found{f}, nil
		}
		if choices = append(choices, f.ID+" ("+f.Name+")"); f.Aside == "" {
			found = append(found, f)
		}
	}
	switch {
	case s.value != "" && err == nil:
		return nil, fmt.Errorf("there is no device %s: use %s", id, strings.Join(choices, ", "))
	case errors.Is(err, ErrDriverLeftOut) && (s.value != "" || found == nil):
		return nil, errors.New(err.Error()) // what was asked for may be that driver's
	case s.value != "":
		return nil, err
	case found == nil && err == nil:
		var reasons []error
		for _, f := range all {
			reasons = append(reasons, fmt.Errorf("%s (%s) %s", f.ID, f.Name, f.Aside))
		}
		err = marked{errors.Join(reasons...), ErrNoGPU}
	}
	return found, err
}

// Usage lists the forms of a spec, for help texts.
func Usage() string { return usage(table) }

// TimedUsage is [Usage] for the devices that have a speed.
func TimedUsage() string {
	return usage(slices.DeleteFunc(slices.Clone(table), func(b *backend) bool { return CheckTimed(b.prefix) != nil }))
}

func usage(backends []*backend) string {
	var forms []string
	for _, b := range backends {
		if b.argument == "" || b.argument == numbered {
			forms = append(forms, b.prefix)
		}
		if b.argument != "" {
			forms = append(forms, b.prefix+":"+b.argument)
		}
	}
	return strings.Join(forms[:len(forms)-1], ", ") + " or " + forms[len(forms)-1]
}

// IsLocal reports whether text starts as the spec of a device of this machine does, such as "cuda:0" or "exec:./npu",
// and not as the address of a lab's device does, such as "lab-07/cuda:0".
func IsLocal(text string) bool {
	s, _ := split(text)
	return s.backend != nil
}

// IsGPU reports whether a spec, or a device's ID, belongs to the back end of a GPU's driver.
func IsGPU(text string) bool {
	s, _ := split(text)
	return s.backend != nil && s.driver != nil
}

// IsModel reports whether a spec, or a device's ID, can only name a software model.
func IsModel(text string) bool {
	s, _ := split(text)
	return s.backend != nil && s.modelled
}

// Asleep reports whether a survey would wake a GPU that the system has suspended. It calls no driver.
func Asleep() bool {
	return slices.ContainsFunc(table, func(b *backend) bool { return b.asleep != nil && b.asleep() })
}
