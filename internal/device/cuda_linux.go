package device

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// checkNVIDIA looks at what the kernel knows of NVIDIA's cards. It opens no device.
func checkNVIDIA() []Finding {
	s := system{"/", func(path string) error { return unix.Access(path, unix.R_OK|unix.W_OK) }}
	return append(s.cards(), s.permissions()...)
}

type system struct {
	root   string
	access func(path string) error
}

func (s system) glob(pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join(s.root, pattern))
	return paths
}

// cards finds the NVIDIA display controllers that NVIDIA's own driver does not hold.
func (s system) cards() (findings []Finding) {
	const nvidia, displayClass = "0x10de", "0x03"
	for _, dir := range s.glob("sys/bus/pci/devices/*") {
		vendor, _ := os.ReadFile(filepath.Join(dir, "vendor"))
		class, _ := os.ReadFile(filepath.Join(dir, "class"))
		if !strings.HasPrefix(string(vendor), nvidia) || !strings.HasPrefix(string(class), displayClass) {
			continue
		}
		f := Finding{Check: "card", Status: Failed, Detail: "the NVIDIA card at PCI " + filepath.Base(dir), card: filepath.Base(dir)}
		link, err := os.Readlink(filepath.Join(dir, "driver"))
		switch holder := filepath.Base(link); {
		case holder == "nvidia":
			continue
		case err != nil:
			f.Detail += " has no kernel driver"
			f.Remedy = "Install NVIDIA's driver for this kernel and restart the machine. With Secure Boot, the module must be signed"
		case holder == "vfio-pci":
			f.Status, f.Detail = Note, f.Detail+" is kept for a virtual machine"
		default:
			f.Detail += " is held by " + holder + ", which has no CUDA"
			f.Remedy = "Install NVIDIA's own driver in its place, and restart the machine"
		}
		findings = append(findings, f)
	}
	return findings
}

var deviceMinor = regexp.MustCompile(`(?m)^Device Minor:\s*(\d+)`)

// nodes lists the device files that CUDA needs, each with the arguments of nvidia-modprobe that make it. If there is
// one for any card, the others may have been left out on purpose, as in a container.
func (s system) nodes() iter.Seq2[string, string] {
	return func(yield func(name, arguments string) bool) {
		if s.glob("proc/driver/nvidia/version") == nil || !yield("nvidiactl", "-c=255") || !yield("nvidia-uvm", "-u -c=0") ||
			s.glob("dev/nvidia[0-9]*") != nil {
			return
		}
		for _, path := range s.glob("proc/driver/nvidia/gpus/*/information") {
			text, _ := os.ReadFile(path)
			if minor := deviceMinor.FindStringSubmatch(string(text)); minor != nil && !yield("nvidia"+minor[1], "-c="+minor[1]) {
				return
			}
		}
	}
}

// permissions checks the device files that the driver opens: /dev/dxg under WSL 2, and NVIDIA's own elsewhere.
func (s system) permissions() (findings []Finding) {
	const check = "permissions"
	for name, arguments := range s.nodes() {
		if s.glob("dev/"+name) == nil {
			findings = append(findings, Finding{Check: check, Status: Failed,
				Detail: "NVIDIA's kernel driver is loaded, but there is no /dev/" + name,
				Remedy: `Run "sudo nvidia-modprobe ` + arguments + `". In a container or sandbox, give it the GPU's device files`})
		}
	}
	var usable []string
	for _, pattern := range []string{"nvidiactl", "nvidia-uvm", "nvidia[0-9]*", "dxg"} {
		for _, path := range s.glob("dev/" + pattern) {
			name := "/dev/" + filepath.Base(path)
			if err := s.access(path); err != nil {
				findings = append(findings, refused(name, path, err))
			} else {
				usable = append(usable, name)
			}
		}
	}
	if usable != nil {
		findings = append(findings, Finding{Check: check, Status: OK, Detail: "this user can use " + strings.Join(usable, ", ")})
	}
	return findings
}

// refused tells a file's own mode, which gives EACCES, from a control group's rule, which gives EPERM.
func refused(name, path string, err error) Finding {
	f := Finding{Check: "permissions", Status: Failed, Detail: fmt.Sprintf("this user cannot use %s: %v", name, err)}
	var stat unix.Stat_t
	switch {
	case errors.Is(err, unix.EPERM):
		f.Status, f.Remedy = Note, "A container, scheduler or service manager withholds it. If you need that GPU, allow the device there"
	case unix.Stat(path, &stat) == nil && stat.Mode&0o060 == 0o060 && stat.Gid != 0:
		group := strconv.Itoa(int(stat.Gid))
		if g, err := user.LookupGroupId(group); err == nil {
			group = g.Name
		}
		f.Remedy = fmt.Sprintf("Add this user to the group %s, and log in again", group)
	default:
		f.Remedy = "Let this user read and write the file; the driver's option NVreg_DeviceFileMode sets its mode"
	}
	return f
}
