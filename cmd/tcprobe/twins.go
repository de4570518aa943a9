package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
)

// isLabDevice reports whether spec is an address such as "lab-07/cuda:0", and not a device of this machine.
func isLabDevice(spec string) bool {
	return strings.Contains(spec, "/") && !device.IsLocal(spec)
}

// findTwin returns the model of one mode of a simulated GPU, of a file or of a lab device.
func findTwin(ctx context.Context, state, spec string, filter mma.OpFilter) (lab.Twin, error) {
	sources, err := findSources(ctx, state, spec)
	if err != nil {
		return lab.Twin{}, err
	}
	return sources[0].Twin(filter)
}

// findSources resolves specs. It reads the state folder only if one of them is a lab device.
func findSources(ctx context.Context, state string, specs ...string) ([]lab.Source, error) {
	var l *lab.Lab
	sources := make([]lab.Source, len(specs))
	for i, spec := range specs {
		source, simulated, err := lab.Simulation(spec)
		if !simulated {
			if device.IsLocal(spec) && !device.IsModel(spec) {
				return nil, fmt.Errorf(`%.80q is a device of this machine, and only sim:NAME, twin:FILE or a lab device such as `+
					`lab-07/cuda:0 has a twin: to make it one, run "tcprobe probe --device SPEC -o FILE", and then name twin:FILE `+
					`or run "tcprobe import FILE"`, spec)
			}
			if l == nil {
				if l, err = loadLab(ctx, state); err != nil {
					return nil, lab.SuggestSimulation(spec, fmt.Errorf("%.80q is not sim:NAME, so it must be a lab device: %w", spec, err))
				}
			}
			source, err = l.Source(spec)
		}
		if err != nil {
			return nil, err
		}
		sources[i] = source
	}
	return sources, nil
}

func loadLab(ctx context.Context, state string) (*lab.Lab, error) {
	s, err := store.Open(cmp.Or(state, statedir.Controller()))
	if err != nil {
		return nil, err
	}
	defer s.Close()
	return lab.Load(ctx, s)
}
