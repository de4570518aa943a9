package device

import (
	"context"

	"github.com/tcprobe/tcprobe/internal/device/cpu"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

var cpuBackend = backend{prefix: "cpu", automatic: true, find: findCPU, open: openCPU}

func findCPU(context.Context, string) ([]Found, error) {
	unit := cpu.New()
	return []Found{{Spec: "cpu", Device: protocol.Device{ID: "cpu", Name: unit.Name(), Simulated: unit.Emulated()}}}, nil
}

func openCPU(context.Context, Found, string) (*Unit, error) {
	processor := cpu.New()
	unit := &Unit{Unit: processor, Close: nothingToClose}
	for _, s := range processor.Skipped() {
		unit.Skipped = append(unit.Skipped, Skipped{Op: mma.Op{Mode: s.Mode}, Reason: s.Reason, Failed: s.Failed})
	}
	return unit, nil
}
