package driver

import (
	"cmp"
	"io/fs"
	"os"
	"path"
	"runtime"
	"strings"
)

// machine is where Linux shows the state of NVIDIA's kernel driver. Reading it starts no driver and wakes no card.
var machine = os.DirFS("/")

// makeFiles is the remedy for missing device files. With -u, nvidia-modprobe makes only those of nvidia_uvm, and
// nvidia-smi, run as root, makes all the others.
const makeFiles = `Run "sudo nvidia-smi && sudo nvidia-modprobe -u -c=0", or in a container pass the GPU's device files in`

// missingFile names a device file that CUDA needs, if the kernel's driver holds a card and that file is not there.
func missingFile(root fs.FS) string {
	if cards, _ := fs.Glob(root, "proc/driver/nvidia/gpus/*"); cards == nil {
		return ""
	}
	for _, pattern := range []string{"nvidiactl", "nvidia[0-9]*", "nvidia-uvm"} {
		if files, _ := fs.Glob(root, "dev/"+pattern); files == nil {
			return "/dev/" + strings.Replace(pattern, "[0-9]*", "0", 1)
		}
	}
	return ""
}

// reload is the remedy for error 999. A module cannot be removed while any program has its device file open.
func reload() string {
	if runtime.GOOS == "linux" {
		return `Restart the machine, or stop the programs that "sudo fuser -v /dev/nvidia-uvm" lists and run ` +
			`"sudo rmmod nvidia_uvm && sudo modprobe nvidia_uvm"`
	}
	return "Restart the machine"
}

// Asleep reports whether Linux has suspended any card of NVIDIA's driver to save power.
func Asleep() bool { return asleep(machine) }

func asleep(root fs.FS) bool {
	files, _ := fs.Glob(root, "sys/bus/pci/drivers/nvidia/*/power/runtime_status")
	for _, file := range files {
		if status, _ := fs.ReadFile(root, file); strings.HasPrefix(string(status), "suspend") {
			return true
		}
	}
	return false
}

// SharedByMPS reports whether the driver will find the control daemon of NVIDIA's Multi-Process Service.
func SharedByMPS() bool {
	_, err := os.Stat(path.Join(cmp.Or(os.Getenv("CUDA_MPS_PIPE_DIRECTORY"), "/tmp/nvidia-mps"), "control"))
	return err == nil && runtime.GOOS == "linux"
}
