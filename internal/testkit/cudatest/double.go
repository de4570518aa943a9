package cudatest

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// library holds the double for Linux. It is built once for each test binary, and leaves no file to clean up.
var library = sync.OnceValues(func() ([]byte, error) {
	dir, err := os.MkdirTemp("", "tcprobe-double")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	if err := Build(dir, "linux"); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(dir, "libcuda.so.1"))
})

// Double is the test double, installed for one test.
type Double struct {
	// Env makes a process load it.
	Env []string

	tb  testing.TB
	dir string
}

// New installs the double in a temporary folder. The test fails if any process breaks a rule of the driver's API,
// unless the double is "forgiving".
func New(tb testing.TB, settings string) *Double {
	tb.Helper()
	needsCgo(tb)
	d := &Double{tb: tb, dir: tb.TempDir()}
	driver := filepath.Join(d.dir, "libcuda.so.1")
	data, err := library()
	d.must(err)
	d.must(os.WriteFile(driver, data, 0o755))
	d.must(os.Link(driver, filepath.Join(d.dir, "libnvidia-ml.so.1")))
	d.Set(settings)
	d.Env = []string{"LD_LIBRARY_PATH=" + d.dir, "TCPROBE_DOUBLE=@" + filepath.Join(d.dir, "settings")}
	tb.Cleanup(func() {
		if violations := d.Events("violation"); len(violations) > 0 && !strings.Contains(settings, "forgiving") {
			tb.Errorf("the rules of the driver were broken: %v", violations)
		}
	})
	return d
}

// Use is [New] for the processes that the test starts from now on, such as workers. The test cannot be parallel.
func Use(tb testing.TB, settings string) *Double {
	tb.Helper()
	d := New(tb, settings)
	for _, variable := range d.Env {
		name, value, _ := strings.Cut(variable, "=")
		tb.Setenv(name, value)
	}
	tb.Setenv(visibleVariable, "") // so that it is put back
	d.must(os.Unsetenv(visibleVariable))
	return d
}

// visibleVariable, as a scheduler sets it for this machine's own GPUs, would hide those of the double.
const visibleVariable = "CUDA_VISIBLE_DEVICES"

// Environ is the whole environment of a process that loads the double.
func (d *Double) Environ() []string {
	hides := func(variable string) bool { return strings.HasPrefix(variable, visibleVariable+"=") }
	return append(slices.DeleteFunc(os.Environ(), hides), d.Env...)
}

// Inside runs body as a subtest, in a new process that loads the double itself. The code around the call runs in
// both processes.
func Inside(t *testing.T, name, settings string, body func(*testing.T, *Double)) {
	t.Helper()
	const variable = "TCPROBE_DOUBLE_INSIDE"
	t.Run(name, func(t *testing.T) {
		if dir := os.Getenv(variable); dir != "" {
			body(t, &Double{tb: t, dir: dir})
			return
		}
		t.Parallel()
		d := New(t, settings)
		only := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run="+only)
		cmd.Env = append(d.Environ(), variable+"="+d.dir)
		out, err := cmd.CombinedOutput()
		if t.Logf("%s", out); err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
			t.Fatalf("the test did not pass in its own process: %v", err)
		}
	})
}

// Set replaces the settings for processes that have not yet called the double.
func (d *Double) Set(settings string) {
	d.tb.Helper()
	path := filepath.Join(d.dir, "settings")
	d.must(os.WriteFile(path+".new", []byte(settings+" log="+filepath.Join(d.dir, "log")), 0o644))
	d.must(os.Rename(path+".new", path))
}

// Event is a line of the double's log.
type Event struct {
	PID    int
	Detail string
}

// Events returns the events of one kind so far, such as "launch".
func (d *Double) Events(kind string) (events []Event) {
	d.tb.Helper()
	data, err := os.ReadFile(filepath.Join(d.dir, "log"))
	if !errors.Is(err, fs.ErrNotExist) {
		d.must(err)
	}
	for line := range strings.Lines(string(data)) {
		if words := strings.Fields(line); len(words) > 1 && words[1] == kind {
			pid, err := strconv.Atoi(words[0])
			d.must(err)
			events = append(events, Event{pid, strings.Join(words[2:], " ")})
		}
	}
	return events
}

// Running lists the processes that have started the driver and not yet ended.
func (d *Double) Running() (pids []int) {
	d.tb.Helper()
	for _, e := range d.Events("init") {
		if stat, err := os.ReadFile("/proc/" + strconv.Itoa(e.PID) + "/stat"); err == nil && !strings.Contains(string(stat), ") Z ") {
			pids = append(pids, e.PID)
		}
	}
	return pids
}

// WithoutDriver skips a test that needs a machine on which NVIDIA's own driver is not installed.
func WithoutDriver(tb testing.TB) {
	tb.Helper()
	needsCgo(tb)
	libraries, _ := exec.Command("/sbin/ldconfig", "-p").Output() // not every system has one
	if _, err := exec.LookPath("nvidia-smi"); err == nil || strings.Contains(string(libraries), "libcuda.so.1") {
		testenv.Skip(tb, "needs a machine with no NVIDIA driver")
	}
}

func needsCgo(tb testing.TB) {
	tb.Helper()
	info, _ := debug.ReadBuildInfo()
	if runtime.GOOS != "linux" || !slices.Contains(info.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "1"}) {
		testenv.Skip(tb, "the tests of the driver need Linux and cgo")
	}
}

func (d *Double) must(err error) {
	d.tb.Helper()
	if err != nil {
		d.tb.Fatal(err)
	}
}
