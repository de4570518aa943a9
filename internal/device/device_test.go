package device

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func ids(found []Found) string {
	var all []string
	for _, f := range found {
		all = append(all, f.ID)
	}
	return strings.Join(all, " ")
}

func mustFind(t *testing.T, specs ...string) []Found {
	t.Helper()
	found, err := Find(t.Context(), specs)
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func wantText(t *testing.T, got any, parts ...string) {
	t.Helper()
	text, _ := got.(string)
	if err, ok := got.(error); ok {
		text = err.Error()
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("got %q, want %q in it", text, part)
		}
	}
}

func TestBadSpecsListTheGoodOnes(t *testing.T) {
	for _, spec := range []string{"", "gpu", "cuda:", "cuda:-1", "cuda:01", "cuda:0,1", "cuda0", "cpu:0", "exec", "exec:", "rtx3060"} {
		wantText(t, CheckSpecs([]string{"cpu", spec}), "unknown device", "cuda, cuda:N, ", "cpu, exec:PATH", "sim:rtx3060")
	}
	for _, spec := range []string{"sim", "sim:", "sim:rtx9090"} {
		_, err := Find(t.Context(), []string{spec})
		wantText(t, err, "unknown simulated device", "sim:v100", "sim:rtx5090")
	}
	if err := CheckSpecs([]string{"cuda", "CUDA:12", " cpu ", "Sim:A100", `exec:C:\no such\unit.exe`}); err != nil {
		t.Error(err)
	}
}

func FuzzCheckSpecs(f *testing.F) {
	for _, spec := range []string{"cuda:0", "cpu", "sim:a100", "exec:./unit", "\x1b[2J"} {
		f.Add(spec)
	}
	f.Fuzz(func(t *testing.T, spec string) {
		if err := CheckSpecs([]string{spec}); err != nil && (len(err.Error()) > 1000 || strings.ContainsAny(err.Error(), "\x1b\n")) {
			t.Errorf("the error is not fit to print: %q", err)
		}
	})
}

func TestEverySimulationSaysThatItIsOne(t *testing.T) {
	for _, gpu := range twin.Catalogue() {
		found := mustFind(t, "sim:"+gpu.ID, "SIM:"+strings.ToUpper(gpu.ID))
		if f := found[0]; ids(found) != "sim:"+gpu.ID || !f.Simulated || f.Name != gpu.Name || f.OS != runtime.GOOS || f.Busy(t.Context()) != "" {
			t.Errorf("found %+v", found)
		}
	}
}

func TestWithNoDriverNothingStandsInForAGPU(t *testing.T) {
	cudatest.WithoutDriver(t)
	if found, missing := Survey(t.Context(), nil); ids(found) != "cpu" || len(missing) != 1 || !errors.Is(missing[0], ErrNoGPU) {
		t.Errorf("found %q, and missed %v", ids(found), missing)
	}
	if got := ids(mustFind(t)); got != "cpu" {
		t.Errorf("found %q", got)
	}
	for _, specs := range [][]string{{"cuda"}, {"cuda:0"}, {"cpu", "cuda"}} {
		found, err := Find(t.Context(), specs)
		if wantText(t, err, "no NVIDIA driver was found"); found != nil {
			t.Errorf("%v found %q", specs, ids(found))
		}
	}
}

func TestExternalUnits(t *testing.T) {
	if runtime.GOOS == "windows" {
		testenv.Skip(t, "needs a program with no extension")
	}
	first, err := testenv.Build(t.TempDir(), "./examples/unit")
	second := filepath.Join(t.TempDir(), "unit")
	if err = errors.Join(err, os.Link(first, second)); err != nil {
		t.Fatal(err)
	}
	found := mustFind(t, "exec:"+first, "exec:"+second, "exec:"+first)
	if ids(found) != "exec:unit exec:unit-2" || found[0].Name != "example" || !found[0].Simulated {
		t.Fatalf("found %+v", found)
	}
	if r := probe(t, found[0], mma.Filter{}); len(r.Modes) != 1 || r.Modes[0].Features["block_size"].Text() != "1" {
		t.Errorf("got %+v", r)
	}

	renamed := found[0]
	renamed.Name = "another"
	wantText(t, probe(t, renamed, mma.Filter{}).Error, "has changed since it was listed")
	if err := os.Remove(second); err != nil {
		t.Fatal(err)
	}
	wantText(t, probe(t, found[1], mma.Filter{}).Error, second)
	if found, missing := Survey(t.Context(), []string{"exec:" + second, "cpu"}); ids(found) != "cpu" || len(missing) != 1 {
		t.Errorf("found %q, and missed %v", ids(found), missing)
	}
}

func TestCancelledSearchIsNoMissingDevice(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if found, err := Find(ctx, nil); found != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, %v", found, err)
	}
}
