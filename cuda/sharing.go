package cuda

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
)

// ErrBusy matches the errors of a GPU that cannot take another program for now: one that another has to itself, or
// whose MPS server is full or not ready.
var ErrBusy = driver.ErrBusy

// A desktop alone keeps a GPU a little busy, and a context with our buffers needs a few hundred megabytes.
// NVML averages over at least a sixth of a second, so a few readings also catch work that comes in bursts.
const (
	busyPercent  = 30
	leastFree    = 512 << 20
	calmReadings = 3
	readingDelay = 200 * time.Millisecond
	// Where nothing else holds the driver open, looking at a card initialises it, which nvml.h says can show as a high
	// load. So many high readings at the start may be that, unless a program is computing on the card.
	warmingReadings = 20
)

// Busy watches the GPU, as a rule for under half a second and never for more than five. It says why other people's
// work should have it for now, or returns "" if it is free. The error says that NVIDIA's management library cannot
// tell.
func (d Device) Busy(ctx context.Context) (reason string, err error) {
	sensors, err := driver.OpenSensors(d.PCI)
	if err != nil {
		return "", err
	}
	defer sensors.Close()
	for taken, calm := 0, 0; ; taken++ {
		switch use := sensors.Use(); {
		case use.Percent >= busyPercent && (calm > 0 || use.Processes > 0 || taken == warmingReadings):
			return fmt.Sprintf("the GPU is busy: other programs use %d%% of its time", use.Percent), nil
		case use.FreeBytes >= 0 && use.FreeBytes < leastFree:
			return fmt.Sprintf("the GPU is busy: only %d MB of its memory is free", use.FreeBytes>>20), nil
		case use.Percent >= busyPercent:
		case calm+1 < calmReadings:
			calm++
		case use.Percent < 0:
			return "", errors.New("NVIDIA's management library does not measure this GPU's load")
		default:
			return "", nil
		}
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(readingDelay):
		}
	}
}

// Asleep reports whether Linux has suspended one of NVIDIA's cards to save power, as a laptop does. Any call of the
// driver, [Devices] included, would wake it. This one calls no driver.
func Asleep() bool { return driver.Asleep() }

// Queued says why the driver may keep a caller waiting although nothing is broken, or returns "". It calls no driver.
func Queued() string {
	if driver.SharedByMPS() {
		return "this machine shares its GPUs through MPS, which keeps a program waiting while it serves another user's"
	}
	return ""
}
