package vulkan

import (
	"errors"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/tcprobe/tcprobe/mma"
)

// card makes a device whose folder in sysfs holds these files, given as NAME=TEXT.
func card(t *testing.T, files string) Device {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("a PCI address is no name for a folder here")
	}
	d, tree := Device{PCI: "0000:03:00.0"}, fstest.MapFS{}
	for file := range strings.FieldsSeq(files) {
		name, text, _ := strings.Cut(file, "=")
		tree[d.PCI+"/"+name] = &fstest.MapFile{Data: []byte(text + "\n")}
	}
	before := pciDevices
	t.Cleanup(func() { pciDevices = before })
	pciDevices, readingDelay = t.TempDir(), 0
	if err := os.CopyFS(pciDevices, tree); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestBusy(t *testing.T) {
	for files, want := range map[string]string{
		"gpu_busy_percent=3":  "",
		"gpu_busy_percent=97": "the GPU is busy: other programs use 97% of its time",
		"gpu_busy_percent=0 mem_info_vram_total=17179869184 mem_info_vram_used=17075011584": "the GPU is busy: only 100 MB of its memory is free",
		"gpu_busy_percent=0 mem_info_vram_total=536870912 mem_info_vram_used=530000000":     "",
		"gpu_busy_percent=97 power/runtime_status=suspended":                                "",
	} {
		if got, err := card(t, files).Busy(t.Context()); got != want || err != nil {
			t.Errorf("%s gave %q, %v", files, got, err)
		}
	}
	if _, err := card(t, "vendor=0x8086").Busy(t.Context()); err == nil {
		t.Error("a card whose load is unknown was called idle")
	}
}

func TestSensors(t *testing.T) {
	const files = "h/freq1_input=2482000000 h/freq2_input=1249000000 h/power1_input=287500000 h/temp1_input=71000 h/temp1_crit=100000"
	got, err := card(t, strings.ReplaceAll(files, "h/", "hwmon/hwmon4/")).read()
	if want := (mma.Reading{ClockMHz: 2482, MemoryClockMHz: 1249, Watts: 287.5, Celsius: 71, SlowdownCelsius: 100}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := card(t, "vendor=0x10de").read(); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a card with no sensors gave %v", err)
	}
}

func TestOnlyALaptopsSuspendedCardIsAsleep(t *testing.T) {
	before := powerSupplies
	defer func() { powerSupplies = before }()
	for files, want := range map[string]bool{
		"class=0x030000 power/runtime_status=suspended BAT0=": true,
		"class=0x030000 power/runtime_status=suspended":       false,
		"class=0x030000 power/runtime_status=active BAT0=":    false,
		"class=0x040300 power/runtime_status=suspended BAT0=": false,
	} {
		d := card(t, files)
		if powerSupplies = pciDevices + "/" + d.PCI; Asleep() != want {
			t.Errorf("%s gave %v", files, !want)
		}
	}
}
