//go:build cgo

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "LD_LIBRARY_PATH="+dir)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command[0], err, out)
	}
	return string(out)
}

func TestItLeavesOutTheBrokerAndTheDatabase(t *testing.T) {
	for name := range strings.Lines(run(t, ".", "go", "list", "-deps", ".")) {
		for _, part := range []string{"sqlite", "mqtt", "nats", "net/http", "tcprobe/cuda", "tcprobe/vulkan"} {
			if strings.Contains(name, part) {
				t.Errorf("the library holds %s", name)
			}
		}
	}
}

func TestTheSharedLibrary(t *testing.T) {
	testenv.Long(t)
	dir, root := t.TempDir(), testenv.Root(t)
	library, header := filepath.Join(dir, "libtcprobe.so"), "-I"+filepath.Join(root, "cmd", "libtcprobe")
	run(t, root, "go", "build", "-buildmode=c-shared", "-o", library, "./cmd/libtcprobe")

	t.Run("the example", func(t *testing.T) {
		run(t, dir, "cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", header, filepath.Join(root, "examples/c/matmul.c"), "-L.", "-ltcprobe")
		if got := run(t, dir, "./a.out", "sim:v100", "sim:a100"); got != "sim:v100 (simulated): 1\nsim:a100 (simulated): 1.00000012\n" {
			t.Error(got)
		}
	})
	t.Run("a host", func(t *testing.T) {
		run(t, dir, "cc", "-Wall", "-Werror", header, filepath.Join(root, "cmd/libtcprobe/testdata/caller.c"), "-pthread", "-ldl", "-lm", "-o", "caller")
		if usual, upward := run(t, dir, "./caller", library), run(t, dir, "./caller", library, "upward"); usual != upward {
			t.Errorf("the host's rounding mode changes the bits from %s to %s", usual, upward)
		}
	})
}
