package device

import (
	"context"
	"errors"

	"github.com/tcprobe/tcprobe/internal/twinfile"
	"github.com/tcprobe/tcprobe/protocol"
)

var twinBackend = backend{prefix: "twin", argument: "FILE", modelled: true, find: findTwinFile, open: openTwinFile}

func findTwinFile(_ context.Context, path string) ([]Found, error) {
	f, err := twinfile.Load(path)
	if err != nil {
		return nil, err
	}
	if len(f.All()) == 0 {
		first := f.Result.Modes[0].Op()
		return nil, errors.New("twin:" + f.ID + ": " + first.String() + " " + f.Refused[first])
	}
	return []Found{{Spec: "twin:" + path, Device: protocol.Device{ID: "twin:" + f.ID, Name: f.Name, Simulated: true}}}, nil
}

func openTwinFile(_ context.Context, _ Found, path string) (*Unit, error) {
	f, err := twinfile.Load(path)
	if err != nil {
		return nil, err
	}
	unit := ofTwins(f.GPU)
	if unit.Caveats = f.Caveats; f.Result != nil {
		unit.card = twinfile.Card(f.Result.Device)
		for _, r := range f.Result.Modes {
			if why, ok := f.Refused[r.Op()]; ok {
				unit.Skipped = append(unit.Skipped, Skipped{Op: r.Op(), Reason: why})
			}
		}
	}
	return unit, nil
}

// Files lists the files that specs make devices of.
func Files(specs []string) (paths []string) {
	for _, text := range specs {
		if s, _ := split(text); s.backend == &twinBackend {
			path, _ := twinfile.Split(s.value)
			paths = append(paths, path)
		}
	}
	return paths
}
