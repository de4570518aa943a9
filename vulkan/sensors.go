package vulkan

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/mma"
)

// Vulkan says nothing of a device's load or heat. Linux's drivers do, in the device's folder here.
var pciDevices = "/sys/bus/pci/devices"

var powerSupplies = "/sys/class/power_supply"

// A reading covers only a moment, so a few are averaged. A desktop that redraws now and then holds no job back.
const (
	busyPercent = 30
	leastFree   = 512 << 20 // bytes
	readings    = 5
)

var readingDelay = 100 * time.Millisecond

// number reads the first of a device's files that holds one. Each name may be a pattern.
func (d Device) number(names ...string) (n int64, ok bool) {
	for _, name := range names {
		paths, _ := filepath.Glob(filepath.Join(pciDevices, d.PCI, name))
		for _, path := range paths {
			text, _ := os.ReadFile(path)
			if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && d.PCI != "" {
				return n, true
			}
		}
	}
	return 0, false
}

// Busy says why the device should be left alone for now, or returns "" if it is free. It calls no driver, and wakes
// no card. The error says why it cannot tell: only Linux's driver for AMD measures the load.
func (d Device) Busy(ctx context.Context) (reason string, err error) {
	if d.Software || d.suspended() {
		return "", nil
	}
	for taken, sum := int64(1), int64(0); ; taken++ {
		percent, measured := d.number("gpu_busy_percent")
		total, _ := d.number("mem_info_vram_total")
		used, _ := d.number("mem_info_vram_used")
		switch sum += percent; {
		case !measured:
			return "", errors.New("the system does not measure this GPU's load")
		// An integrated GPU fills its small share of memory and then borrows more.
		case total >= 4<<30 && total-used < leastFree:
			return fmt.Sprintf("the GPU is busy: only %d MB of its memory is free", max(total-used, 0)>>20), nil
		case taken == readings && sum < busyPercent*readings:
			return "", nil
		case taken == readings:
			return fmt.Sprintf("the GPU is busy: other programs use %d%% of its time", sum/readings), nil
		}
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(readingDelay):
		}
	}
}

// Read returns the clocks, power and temperature that Linux's hwmon gives for the device.
func (g *GPU) Read(context.Context) (mma.Reading, error) { return g.device.read() }

func (d Device) read() (mma.Reading, error) {
	found := false
	sensor := func(names ...string) int64 {
		for i := range names {
			names[i] = "hwmon/hwmon*/" + names[i]
		}
		n, ok := d.number(names...)
		found = found || ok
		return n
	}
	r := mma.Reading{
		ClockMHz: int(sensor("freq1_input") / 1e6), MemoryClockMHz: int(sensor("freq2_input") / 1e6),
		Watts: float64(sensor("power1_average", "power1_input")) / 1e6,
	}
	for _, name := range []string{"temp1", "temp2"} { // Intel's xe starts at 2
		if r.Celsius = int(sensor(name+"_input") / 1000); r.Celsius != 0 {
			r.SlowdownCelsius = int(sensor(name+"_crit") / 1000)
			break
		}
	}
	if !found {
		return r, fmt.Errorf("the system shows no sensors of this device: %w", errors.ErrUnsupported)
	}
	return r, nil
}

// Asleep reports whether listing the devices would wake a laptop's second GPU. It calls no driver.
func Asleep() bool {
	if batteries, _ := filepath.Glob(filepath.Join(powerSupplies, "BAT*")); batteries == nil {
		return false
	}
	cards, _ := os.ReadDir(pciDevices)
	return slices.ContainsFunc(cards, func(card os.DirEntry) bool {
		const display, integratedIntel = "0x03", "0000:00:02.0"
		d := Device{PCI: card.Name()}
		return d.PCI != integratedIntel && strings.HasPrefix(d.text("class"), display) && d.suspended()
	})
}

func (d Device) suspended() bool { return d.text("power/runtime_status") == "suspended" }

func (d Device) text(name string) string {
	text, _ := os.ReadFile(filepath.Join(pciDevices, d.PCI, name))
	return strings.TrimSpace(string(text))
}
