package device

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device/execunit"
	"github.com/tcprobe/tcprobe/protocol"
)

var execBackend = backend{prefix: "exec", argument: "PATH", find: findExternal, open: openExternal}

// findExternal starts the program to learn its name. The ID holds no folder, since it leaves the machine.
func findExternal(ctx context.Context, path string) ([]Found, error) {
	unit, err := execunit.Start(ctx, path)
	if err != nil {
		return nil, err
	}
	name := filepath.Base(path)
	if stem := strings.TrimSuffix(name, filepath.Ext(name)); stem != "" {
		name = stem
	}
	d := protocol.Device{ID: fmt.Sprintf("exec:%.40s", name), Name: unit.Name(), Simulated: unit.Simulated()}
	// Close can only complain of surplus output, and it will do so again in a run, where that matters.
	_ = unit.Close()
	return []Found{{Spec: "exec:" + path, Device: d}}, nil
}

func openExternal(ctx context.Context, f Found, path string) (*Unit, error) {
	unit, err := execunit.Start(ctx, path)
	if err != nil {
		return nil, err
	}
	if unit.Name() != f.Name || unit.Simulated() != f.Simulated {
		_ = unit.Close()
		return nil, fmt.Errorf("%s has changed since it was listed as %q. Try again, and make sure that it always gives the same name", f.ID, f.Name)
	}
	return &Unit{Unit: unit, Close: unit.Close}, nil
}
