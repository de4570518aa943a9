package device

import (
	"context"

	"github.com/tcprobe/tcprobe/internal/device/cpu"
	"github.com/tcprobe/tcprobe/protocol"
)

func findCPU(context.Context, string) ([]Found, error) {
	unit := cpu.New()
	return []Found{{Spec: "cpu", Device: protocol.Device{ID: "cpu", Name: unit.Name(), Simulated: unit.Emulated()}}}, nil
}

func openCPU(context.Context, Found, string) (*Unit, error) {
	unit := cpu.New()
	return &Unit{Unit: unit, Close: nothingToClose, Skipped: unit.Skipped()}, nil
}
