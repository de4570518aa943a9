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
	t.Run("Octave", func(t *testing.T) {
		if _, err := exec.LookPath("mkoctfile"); err != nil {
			testenv.Skip(t, "needs Octave, with mkoctfile")
		}
		run(t, dir, "mkoctfile", "--mex", "-Wall", "-Werror", header, filepath.Join(root, "examples/mex/tcprobe_gemm.c"), "-L.", "-ltcprobe")
		run(t, dir, "octave-cli", "--norc", "--no-history", "--eval", `
			x = [1, 2^-12, 2^-12];
			assert(tcprobe_gemm('sim:v100', x, x', [], '--in=fp16'), 1);
			assert(tcprobe_gemm('sim:a100', x, x', [], '--in=fp16'), 1 + 2^-23);
			clear tcprobe_gemm;
			A = reshape(1:6, 2, 3); B = single(reshape(1:12, 3, 4));
			assert(tcprobe_gemm('sim:h100', A, B, 1:4, '--in=bf16', '--cast=bf16'), double(A * B + (1:4)));
			assert(size(tcprobe_gemm('sim:h100', zeros(0, 3), B)), [0, 4]);
			fail("tcprobe_gemm('sim:a100', 0.1, 1, [], '--in=fp16')", 'warning', 'rounded 1 of 1');
			fail("tcprobe_gemm('sim:a100', A, A)", 'shapes do not match');
			fail("tcprobe_gemm('sim:a100', 1i, 1)", 'real matrices');`)
	})
}
