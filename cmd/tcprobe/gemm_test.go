package main

import (
	"bytes"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// writeHalves saves a float16 array.
func writeHalves(path string, shape npy.Shape, values ...float64) error {
	m := twin.NewMatrix(mma.FP16, 1, len(values))
	m.SetFloats(0, 0, values)
	return os.WriteFile(path, append(npy.Header{Type: npy.Type{Kind: 'f', Size: 2}, Shape: shape}.Bytes(), m.Data...), 0o600)
}

// These scripts stand apart because they start with binary files. The V100 loses the two small products of
// A[1]·B, and the A100 keeps them.
func TestGemmScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:           "testdata/gemm",
		UpdateScripts: os.Getenv("TCPROBE_UPDATE") != "",
		Cmds:          map[string]func(*testscript.TestScript, bool, []string){"status": status},
		Setup: func(env *testscript.Env) error {
			env.Setenv("HOME", env.WorkDir)
			return cmp.Or(
				writeHalves(filepath.Join(env.WorkDir, "A.npy"), npy.Shape{2, 3}, 1+0x1p-10, 0, 0, 1, 0x1p-12, 0x1p-12),
				writeHalves(filepath.Join(env.WorkDir, "B.npy"), npy.Shape{3, 1}, 1, 0x1p-12, 0x1p-12),
				writeHalves(filepath.Join(env.WorkDir, "short.npy"), npy.Shape{3, 1}, 1),
			)
		},
	})
}

func TestGemmWithNumPy(t *testing.T) {
	testenv.Long(t)
	python := cmp.Or(os.Getenv("TCPROBE_PYTHON"), "python3")
	if exec.Command(python, "-c", "import numpy").Run() != nil {
		testenv.Skip(t, "needs NumPy in python3 or in $TCPROBE_PYTHON")
	}
	cmd := exec.Command(python, filepath.Join(testenv.Root(t), "cmd", "tcprobe", "testdata", "gemm_numpy.py"))
	cmd.Dir = t.TempDir()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, bytes.TrimSpace(out))
	}
}
