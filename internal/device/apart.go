package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
)

// ErrDriverLeftOut matches the error beside a list of devices that is whole but for those of a driver that crashes.
var ErrDriverLeftOut = errors.New("a driver is left out")

// loader describes a back end that reaches many drivers through one library.
type loader struct {
	drivers   func() []string // the files that name them
	variables []string        // each limits the library to a list of those files
}

// listApart finds the devices after a driver has ended the worker that was to list them all. It tries each driver in
// a worker of its own, and then those together that did no harm.
func (s spec) listApart(ctx context.Context, cause error) ([]Found, error) {
	var sound []string
	var faults []error
	for _, file := range s.loader.drivers() {
		if _, err := s.once(ctx, request{Operation: opFind, Found: Found{Drivers: file}}); endedWorker(err) {
			faults = append(faults, fmt.Errorf("the driver %s is left out, as %w", file, err))
		} else {
			sound = append(sound, file)
		}
	}
	if sound == nil || faults == nil || ctx.Err() != nil {
		return nil, cause
	}
	drivers := strings.Join(sound, string(os.PathListSeparator))
	a, err := s.once(ctx, request{Operation: opFind, Found: Found{Drivers: drivers}})
	for i := range a.Found {
		a.Found[i].Drivers = drivers
	}
	if err != nil && !errors.Is(err, ErrNoGPU) {
		return a.Found, errors.Join(append(faults, err)...)
	}
	return a.Found, marked{errors.Join(faults...), ErrDriverLeftOut}
}

// endedWorker reports whether an error is a crash or a hang, and not a worker's answer.
func endedWorker(err error) bool {
	_, answered := errors.AsType[*failure](err)
	return err != nil && !answered
}
