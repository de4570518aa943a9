package main

import (
	"os"
	"path/filepath"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// runsTheLibrary builds the zip's example, and then runs the Python package's tests on a wheel for Windows.
func runsTheLibrary(m *windowsMachine) {
	t := m.t
	sh(t, filepath.Join(m.drive, "kit/library"), mingw, "-I.", "matmul.c", "-L.", "-ltcprobe")
	match(t, m.run(`C:\kit\library\a.exe`, "sim:a100"), `1\.00000012`)

	python, windowsPython := os.Getenv("TCPROBE_PYTHON"), os.Getenv("TCPROBE_WINDOWS_PYTHON")
	if python == "" || windowsPython == "" {
		testenv.Skip(t, "needs TCPROBE_PYTHON with hatchling, and TCPROBE_WINDOWS_PYTHON, a python.exe with NumPy, ml_dtypes and pytest")
	}
	source, wheels := filepath.Join(testenv.Root(t), "python"), t.TempDir()
	sh(t, source, "env", "GOOS=windows", "CGO_ENABLED=1", "CC="+mingw, "PYTHONDONTWRITEBYTECODE=1", python, "-m", "hatchling", "build", "-t", "wheel", "-d", wheels)
	sh(t, wheels, python, "-m", "pip", "install", "--no-index", "--no-deps", "--find-links=.", "--platform=win_amd64",
		"--target", filepath.Join(m.drive, "site"), "tcprobe")
	// Python's platform module can do without WMI, and Wine aborts in it.
	must(t, os.WriteFile(filepath.Join(m.drive, "site/_wmi.py"), []byte("raise ImportError\n"), 0o644))
	// Under Wine, Python starts only if its standard streams are pipes.
	m.env = append(m.env[:len(m.env):len(m.env)], `PYTHONPATH=C:\site`, "PYTHONDONTWRITEBYTECODE=1")
	match(t, m.host("sh", "-c", `: | wine "$@" 2>&1 | cat`, "-", windowsPython, "-m", "pytest", "-q", "-k", "not tensors and not lab",
		"Z:"+filepath.Join(source, "tests/test_matmul.py"), "Z:"+filepath.Join(source, "tests/test_process.py")), `\n\d+ passed, \d+ skipped, \d+ deselected`)
}
