package cpu

import (
	"errors"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/tcprobe/tcprobe/mma"
)

var _ mma.Monitor = (*Unit)(nil)

func TestTheHottestProcessorIsRead(t *testing.T) {
	const disk = "hwmon0/name=nvme hwmon0/temp1_input=99000 "
	for files, want := range map[string][2]int{
		"": {}, disk: {},
		disk + "hwmon1/name=coretemp hwmon1/temp1_input=71000 hwmon1/temp1_crit=100000":                                {71, 100},
		"hwmon1/name=k10temp hwmon1/temp1_input=60125 hwmon2/name=k10temp hwmon2/temp1_input=88875":                    {88, 0},
		"hwmon3/name=k10temp hwmon3/temp1_input=95000 hwmon3/temp2_input=68000 hwmon3/temp2_label=Tdie":                {68, 0},
		"hwmon1/name=coretemp hwmon1/temp1_input=hot":                                                                  {},
		"hwmon1/name=cpu_thermal hwmon1/temp1_input=52000 hwmon1/temp1_crit=110000 hwmon2/name=amdgpu hwmon2/temp1=90": {52, 110},
	} {
		tree := fstest.MapFS{}
		for file := range strings.FieldsSeq(files) {
			name, text, _ := strings.Cut(file, "=")
			tree[name] = &fstest.MapFile{Data: []byte(text + "\n")}
		}
		r, err := hottest(tree)
		if got := [2]int{r.Celsius, r.SlowdownCelsius}; got != want || errors.Is(err, errors.ErrUnsupported) != (want[0] == 0) {
			t.Errorf("%s: got %v and %v, want %v", files, got, err, want)
		}
	}
}
