package driver

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// compile checks testdata/check.c, followed by more, against NVIDIA's headers and the given text of api.h.
func compile(t *testing.T, compiler, api, more string) (complaint string) {
	t.Helper()
	include := os.Getenv("TCPROBE_CUDA_INCLUDE")
	if include == "" {
		testenv.Skip(t, "needs TCPROBE_CUDA_INCLUDE to name the folder of NVIDIA's cuda.h")
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "api.h"), []byte(api), 0o644); err != nil {
		t.Fatal(err)
	}
	// A toolkit keeps nvml.h beside cuda.h, but each of NVIDIA's wheels has its own folder.
	wheel := filepath.Join(include, "..", "..", "nvml_dev", "include")
	cmd := exec.Command(testenv.Tool(t, compiler), "-fsyntax-only", "-I", include, "-I", wheel, "-x", "c", "-")
	cmd.Dir, cmd.Stdin = dir, strings.NewReader(read(t, "testdata/check.c")+more)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Sprintf("%v\n%s", err, out)
	}
	return ""
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestDeclarationsAgreeWithNVIDIAsHeaders(t *testing.T) {
	var codes strings.Builder
	for code, m := range meanings {
		fmt.Fprintf(&codes, "CONSTANT(CUDA_ERROR_%s, %d)\n", m.name, code)
	}
	for _, r := range throttles {
		fmt.Fprintf(&codes, "CONSTANT(nvmlClocksThrottleReason%s, %d)\n", r.name, r.bit)
	}
	for _, compiler := range []string{"cc", "x86_64-w64-mingw32-gcc"} {
		t.Run(compiler, func(t *testing.T) {
			if complaint := compile(t, compiler, read(t, "api.h"), codes.String()); complaint != "" {
				t.Error(complaint)
			}
		})
	}
}

func TestHeaderCheckNoticesMistakes(t *testing.T) {
	api := read(t, "api.h")
	for right, wrong := range map[string]string{
		"cuMemAlloc, cuMemAlloc_v2":          "cuMemAlloc, cuMemAlloc",
		"unsigned long long tc_address":      "unsigned int tc_address",
		"(tc_address *address, size_t size)": "(tc_address *address, int size)",
		"MULTIPROCESSOR_COUNT, 16":           "MULTIPROCESSOR_COUNT, 15",
		"total, free, used":                  "total, used, free",
	} {
		if complaint := compile(t, "cc", strings.Replace(api, right, wrong, 1), ""); !strings.Contains(complaint, "differs from NVIDIA") {
			t.Errorf("%q went unnoticed: %s", wrong, complaint)
		}
	}
}

// The doctor takes an error's last sentence as its remedy.
func TestEveryErrorEndsWithItsRemedy(t *testing.T) {
	t.Setenv("CUDA_VISIBLE_DEVICES", "")
	os.Unsetenv("CUDA_VISIBLE_DEVICES")
	for code, m := range meanings {
		cause, remedy, _ := strings.Cut((&Error{"cuInit", code}).Error(), ". ")
		if !strings.HasPrefix(cause, m.cause) || remedy != m.remedy || strings.Contains(remedy, ". ") {
			t.Errorf("error %d reads %q, and then %q", code, cause, remedy)
		}
	}
	if text := (&Error{"cuInit", 12345}).Error(); !strings.Contains(text, "CUDA error 12345). If") {
		t.Errorf("an unknown error reads %q", text)
	}
}
