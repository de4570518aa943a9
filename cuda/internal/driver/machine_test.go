package driver

import (
	"errors"
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
)

func withFiles(names string) fstest.MapFS {
	root := fstest.MapFS{}
	for _, name := range strings.Fields(names) {
		name, content, _ := strings.Cut(name, "=")
		root[name] = &fstest.MapFile{Data: []byte(content + "\n")}
	}
	return root
}

func TestMissingDeviceFilesAreAFaultAndNotAMachineWithoutAGPU(t *testing.T) {
	defer func(root fs.FS) { machine = root }(machine)
	const card = "proc/driver/nvidia/gpus/0000:01:00.0/information "
	for files, missing := range map[string]string{
		"":                                    "",
		card + "dev/nvidia-uvm":               "/dev/nvidiactl",
		card + "dev/nvidia-uvm dev/nvidiactl": "/dev/nvidia0",
		card + "dev/nvidia3 dev/nvidiactl":    "/dev/nvidia-uvm",
		card + "dev/nvidia3 dev/nvidiactl dev/nvidia-uvm": "",
	} {
		machine = withFiles(files)
		for _, code := range []int{noDevice, unknown} {
			err := &Error{"cuInit", code}
			if named := strings.Contains(err.Error(), "there is no "+missing) && strings.HasSuffix(err.Error(), makeFiles); named != (missing != "") {
				t.Errorf("with %q, error %d reads %q", files, code, err)
			}
			if errors.Is(err, ErrAbsent) != (code == noDevice && missing == "") {
				t.Errorf("with %q, error %d is wrong about the GPU's absence", files, code)
			}
		}
	}
}

func TestAsleep(t *testing.T) {
	const first, second = " sys/bus/pci/drivers/nvidia/0000:01:00.0/power/runtime_status=", " sys/bus/pci/drivers/nvidia/0000:02:00.0/power/runtime_status="
	for files, want := range map[string]bool{
		"": false, first + "active": false, first + "unsupported": false, first + "suspended": true, first + "suspending": true,
		first + "active" + second + "suspended": true, "sys/bus/pci/drivers/nvme/0000:03:00.0/power/runtime_status=suspended": false,
	} {
		if asleep(withFiles(files)) != want {
			t.Errorf("with %q, want %v", files, want)
		}
	}
}
