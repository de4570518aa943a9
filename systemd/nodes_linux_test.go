package systemd

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
)

// With -u, nvidia-modprobe makes only the nodes of nvidia_uvm.
func TestTheAgentsUnitMakesEveryDeviceNode(t *testing.T) {
	unit, _ := Units.ReadFile("tcprobe-agent.service")
	script := regexp.MustCompile(`(?m)^ExecStartPre=-\+/bin/sh -c '(.*nvidia-modprobe.*)'$`).FindSubmatch(unit)
	if script == nil {
		t.Fatal("the unit does not run nvidia-modprobe")
	}
	root := t.TempDir()
	run := func() string {
		moved := strings.NewReplacer("$$", "$", "/usr/bin/", root+"/", "/proc/driver/nvidia/", root+"/").Replace(string(script[1]))
		out, err := exec.Command("/bin/sh", "-c", moved).CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return string(out)
	}
	if out := run(); out != "" {
		t.Errorf("with no driver, it said %q", out)
	}
	if err := os.CopyFS(root, fstest.MapFS{
		"gpus/0000:01:00.0/information": {Data: []byte("Model: \t\t A card\nDevice Minor: \t 0\nGPU Excluded:\t No\n")},
		"gpus/0000:41:00.0/information": {Data: []byte("Device Minor: \t 3\n")},
	}); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink("/bin/echo", filepath.Join(root, "nvidia-modprobe")); err != nil {
		t.Fatal(err)
	}
	if out := run(); out != "-c=255\n-c=0\n-c=3\n-u -c=0\n" {
		t.Errorf("it called nvidia-modprobe with %q", out)
	}
}
