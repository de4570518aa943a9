package vulkan

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// ErrNoGPU matches the error of a machine that has no Vulkan loader, driver or device, as against one that is broken.
var ErrNoGPU = driver.ErrAbsent

// Device is one device of one driver.
type Device struct {
	// Index is its place in [Devices].
	Index int
	Name  string
	// UUID is written as CUDA writes it under NVIDIA's own driver. Other drivers make theirs from the PCI address or
	// from their version, so those do not follow a card from machine to machine.
	UUID string
	// PCI is an address such as "0000:03:00.0", or empty if the driver gives none.
	PCI string
	// Driver is the driver's name and version, and the version of Vulkan that it offers.
	Driver       string
	SubgroupSize int
	// FloatControls is what the shaders ask of the driver, such as "DenormPreserve 16, 32": to keep subnormal numbers in
	// each width for which it offers that. It is empty if they ask nothing.
	FloatControls string
	// Software is set for a driver that runs on the CPU.
	Software bool
	// CUDA is set under NVIDIA's own driver, which offers CUDA as well.
	CUDA bool
	// Unusable says why the device cannot be opened, and in its last sentence what to do. It is empty if it can.
	Unusable string
	// Others names what the driver can multiply that tcprobe has no format for, such as "int8→int32".
	Others []string
}

// Devices lists the devices, usable or not: the GPUs by PCI address, and then the drivers that run on the CPU.
// A process sees the devices that were there at its first call.
func Devices() ([]Device, error) {
	all, err := list()
	devices := make([]Device, len(all))
	for i, p := range all {
		devices[i] = p.Device
	}
	return devices, err
}

// physical is a device with all that its driver says.
type physical struct {
	Device
	driver.Properties
	place int // in the loader's list
}

// list sorts the devices, because the loader's order changes with the desktop and with its layers.
func list() ([]physical, error) {
	properties, err := driver.List()
	all := make([]physical, len(properties))
	for i, p := range properties {
		all[i] = physical{describe(p), p, i}
	}
	key := func(p physical) string {
		return fmt.Sprint(p.CPU, " ", p.Device.PCI, " ", p.Device.UUID, " ", p.DriverID)
	}
	slices.SortStableFunc(all, func(x, y physical) int { return cmp.Compare(key(x), key(y)) })
	// A driver that is installed twice lists each device twice.
	all = slices.CompactFunc(all, func(x, y physical) bool {
		return key(x) == key(y) && x.Driver == y.Driver && (x.Device.PCI != "" || x.CPU)
	})
	for i := range all {
		all[i].Index = i
	}
	return all, err
}

func describe(p driver.Properties) Device {
	d := Device{
		Name: p.Name, PCI: p.PCI, Driver: driverName(p, runtime.GOOS), SubgroupSize: p.SubgroupSize,
		Software: p.CPU, CUDA: p.DriverID == driver.NVIDIAProprietary, Unusable: whyUnusable(p),
		FloatControls: floatControls(preserved(p)),
	}
	if u := p.UUID; u != [16]byte{} {
		if d.UUID = fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:]); d.CUDA {
			d.UUID = "GPU-" + d.UUID
		}
	}
	_, _, d.Others = offer(p)
	return d
}

// driverName holds the version even if the driver's own words do not, since a change of it sets off a new probe.
func driverName(p driver.Properties, goos string) string {
	v := p.DriverVersion
	version := fmt.Sprintf("%d.%d.%d", v>>22, v>>12&0x3ff, v&0xfff)
	switch {
	case p.DriverID == driver.NVIDIAProprietary:
		version = fmt.Sprintf("%d.%02d", v>>22, v>>14&0xff)
	case p.Vendor == driver.Intel && goos == "windows":
		version = fmt.Sprintf("%d.%d", v>>14, v&0x3fff)
	}
	if strings.Contains(p.DriverInfo, version) {
		version = ""
	}
	words := strings.Fields(fmt.Sprintf("%.50s %.100s %s", p.DriverName, p.DriverInfo, version))
	return fmt.Sprintf("%s, Vulkan %d.%d", strings.Join(words, " "), p.Major, p.Minor)
}

func whyUnusable(p driver.Properties) string {
	const update = "If it has matrix units, as Radeon RX 7000 and later, Arc and GeForce RTX do, update its driver"
	switch ops, _, _ := offer(p); {
	case p.Err != nil:
		return "could not be described: " + p.Err.Error()
	case !p.Extension:
		return "has a driver without VK_KHR_cooperative_matrix. " + update
	case p.Major == 1 && p.Minor < 3:
		return fmt.Sprintf("has a driver for Vulkan %d.%d, and tcprobe needs 1.3. Update its driver", p.Major, p.Minor)
	case !p.Matrices:
		return "does not have the feature cooperativeMatrix. " + update
	case len(p.Lacks) > 0:
		return "has a driver without " + strings.Join(p.Lacks, ", ") + ". Update its driver"
	case len(ops) == 0:
		return "has a driver that lists no multiplication of fp16, bf16 or fp8 that tcprobe can run. " + update
	}
	return ""
}
