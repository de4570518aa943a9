package cpu

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// Read implements [mma.Monitor]. It gives only a temperature, and only where Linux's hwmon has one.
func (u *Unit) Read(context.Context) (mma.Reading, error) {
	return hottest(os.DirFS("/sys/class/hwmon"))
}

// hottest reads the processors' sensors among those of hwmon.
func hottest(hwmon fs.FS) (r mma.Reading, _ error) {
	text := func(name string) string {
		data, _ := fs.ReadFile(hwmon, name)
		return strings.TrimSpace(string(data))
	}
	celsius := func(name string) int {
		thousandths, _ := strconv.Atoi(text(name))
		return thousandths / 1000
	}
	chips, _ := fs.Glob(hwmon, "hwmon*")
	for _, chip := range chips {
		sensor := path.Join(chip, "temp1") // that of the whole package
		switch text(path.Join(chip, "name")) {
		case "coretemp", "cpu_thermal":
		case "k10temp", "zenpower":
			if die := path.Join(chip, "temp2"); text(die+"_label") == "Tdie" { // the first then has an offset, for the fans
				sensor = die
			}
		default:
			continue
		}
		if now := celsius(sensor + "_input"); now > r.Celsius {
			r.Celsius, r.SlowdownCelsius = now, celsius(sensor+"_crit")
		}
	}
	if r.Celsius == 0 {
		return r, fmt.Errorf("the system shows no temperature of the CPU: %w", errors.ErrUnsupported)
	}
	return r, nil
}
