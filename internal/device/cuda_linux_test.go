package device

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tcprobe/tcprobe/protocol"
)

// machine makes a root folder. A text that starts with "->" makes a link.
func machine(t *testing.T, files map[string]string, refusals map[string]error) system {
	t.Helper()
	root := t.TempDir()
	for name, text := range files {
		path := filepath.Join(root, name)
		err := os.MkdirAll(filepath.Dir(path), 0o755)
		if target, link := strings.CutPrefix(text, "->"); link && err == nil {
			err = os.Symlink(target, path)
		} else if err == nil {
			err = os.WriteFile(path, []byte(text), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return system{root, func(path string) error { return refusals[filepath.Base(path)] }}
}

func wantFindings(t *testing.T, findings []Finding, patterns ...string) {
	t.Helper()
	if len(findings) != len(patterns) {
		t.Fatalf("got %+v, want %q", findings, patterns)
	}
	for i, f := range findings {
		if got := fmt.Sprint(f.Status, "|", f.Detail, "|", f.Remedy); !regexp.MustCompile(patterns[i]).MatchString(got) {
			t.Errorf("got %s, want %s", got, patterns[i])
		}
	}
}

func TestCards(t *testing.T) {
	files := map[string]string{}
	for i, card := range [][3]string{
		{"0x10de", "0x030000", "nvidia"}, {"0x10de", "0x040300", "snd_hda_intel"}, {"0x8086", "0x030000", "i915"},
		{"0x10de", "0x030000", "nouveau"}, {"0x10de", "0x030200", ""}, {"0x10de", "0x030000", "vfio-pci"},
	} {
		dir := fmt.Sprintf("sys/bus/pci/devices/0000:0%d:00.0/", i)
		if files[dir+"vendor"], files[dir+"class"] = card[0]+"\n", card[1]+"\n"; card[2] != "" {
			files[dir+"driver"] = "->../../drivers/" + card[2]
		}
	}
	wantFindings(t, machine(t, files, nil).cards(),
		`^failed.*0000:03:00.0 is held by nouveau.*\|Install`, `^failed.*0000:04:00.0 has no kernel driver\|.*Secure Boot`, `^note.*virtual machine`)

	byVulkan := []Found{
		{Device: protocol.Device{ID: "vulkan:0", PCI: "0000:03:00.0"}},
		{Device: protocol.Device{ID: "vulkan:1", PCI: "0000:04:00.0"}, Aside: "has no matrix unit"},
	}
	all := []Diagnosis{{Findings: machine(t, files, nil).cards()}, {Found: byVulkan}}
	excuse(all)
	wantFindings(t, all[0].Findings, `^note.*held by nouveau.*probed as vulkan:0\|$`, `^failed.*no kernel driver`, `^note.*virtual machine`)
}

func TestPermissions(t *testing.T) {
	wantFindings(t, machine(t, nil, nil).permissions())
	wantFindings(t, machine(t, map[string]string{"dev/dxg": ""}, nil).permissions(), `^ok\|this user can use /dev/dxg\|$`)
	headless := map[string]string{"proc/driver/nvidia/version": "", "proc/driver/nvidia/gpus/1/information": "Device Minor: \t 2\n", "dev/nvidia-uvm": ""}
	wantFindings(t, machine(t, headless, nil).permissions(), `^failed.*no /dev/nvidiactl\|.*modprobe -c=255"`, `^failed.*no /dev/nvidia2\|.*modprobe -c=2"`, `^ok`)

	files := map[string]string{"proc/driver/nvidia/version": "", "dev/nvidiactl": "", "dev/nvidia0": "", "dev/nvidia1": ""}
	s := machine(t, files, map[string]error{"nvidia0": unix.EACCES, "nvidia1": unix.EPERM})
	wantFindings(t, s.permissions(),
		`^failed.*there is no /dev/nvidia-uvm\|.*nvidia-modprobe`, `^failed.*/dev/nvidia0.*NVreg_DeviceFileMode`,
		`^note.*/dev/nvidia1.*scheduler`, `^ok\|this user can use /dev/nvidiactl\|$`)

	// Only root can give the file away, and anyone else's is already of a group other than root's.
	path := filepath.Join(s.root, "dev/nvidia0")
	_ = os.Chown(path, -1, 44)
	if err := os.Chmod(path, 0o660); err != nil {
		t.Fatal(err)
	}
	var stat unix.Stat_t
	if unix.Stat(path, &stat) == nil && stat.Gid != 0 {
		wantFindings(t, s.permissions()[1:2], `^failed.*\|Add this user to the group \S+, and log in again`)
	}
}
