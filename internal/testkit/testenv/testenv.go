// Package testenv finds the outside things that some tests need. A test skips when one is missing, except under
// .ci/run, which installs them all and so makes that a failure.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

// Skip skips the test because something that CI provides is missing.
func Skip(tb testing.TB, format string, args ...any) {
	tb.Helper()
	if os.Getenv("TCPROBE_CI") != "" {
		tb.Fatalf("CI must not skip this test: "+format, args...)
	}
	tb.Skipf(format, args...)
}

// Tool returns the path of a program on PATH or in /usr/sbin.
func Tool(tb testing.TB, name string) string {
	tb.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Skip(tb, "needs %s on PATH", name)
	return ""
}

// Root returns the top folder of the source tree.
func Root(tb testing.TB) string {
	tb.Helper()
	_, file, _, ok := runtime.Caller(0)
	if !ok || !filepath.IsAbs(file) {
		tb.Fatal("cannot find the source tree: run the tests without -trimpath")
	}
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Shared returns the path of a file in the reference folder, which lies beside the source tree.
func Shared(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Skip(tb, "needs the reference file %s beside the source tree", filepath.Join("shared", name))
	}
	return path
}

// Build compiles a main package, such as "./cmd/tcprobe", into dir and returns the program's path.
// env adds to the environment of the go command.
func Build(dir, pkg string, env ...string) (string, error) {
	_, file, _, _ := runtime.Caller(0)
	program := filepath.Join(dir, filepath.Base(pkg))
	cmd := exec.Command("go", "build", "-ldflags=-s -w", "-o", program, pkg)
	cmd.Dir, cmd.Env = filepath.Join(filepath.Dir(file), "..", "..", ".."), append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build %s: %w\n%s", pkg, err, out)
	}
	return program, nil
}

// TestsForArm compiles the tests of the calling package for arm64, and returns the program's path.
func TestsForArm(tb testing.TB) string {
	tb.Helper()
	program := filepath.Join(tb.TempDir(), "arm64.test")
	build := exec.CommandContext(tb.Context(), "go", "test", "-c", "-vet=off", "-o", program, ".")
	build.Env = append(os.Environ(), "GOARCH=arm64", "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("%v\n%s", err, out)
	}
	return program
}

// WaitFor polls until done reports true. The limit only ends a hang; it is no speed target.
func WaitFor(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for limit := time.Now().Add(3 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(limit) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Slow reports whether the long runs are switched on, by TCPROBE_SLOW=1. CI sets it.
func Slow() bool { return os.Getenv("TCPROBE_SLOW") != "" }

// Size returns the number of cases that a test should try: few, or many if the long runs are on.
func Size(few, many int) int {
	if Slow() {
		return many
	}
	return few
}

// Long skips a test that takes long, unless the long runs are on.
func Long(tb testing.TB) {
	tb.Helper()
	if !Slow() {
		Skip(tb, "takes long: set TCPROBE_SLOW=1 to run it")
	}
}
