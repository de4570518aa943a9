// Package vulkantest runs tests on lavapipe, Mesa's Vulkan driver for the CPU, under Khronos's loader and validation
// layer. TCPROBE_VULKAN_PREFIX names the folder that they are installed in, as .ci/run does it.
package vulkantest

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// Path returns the path of an installed file, such as "bin/glslang".
func Path(tb testing.TB, name string) string {
	tb.Helper()
	prefix := os.Getenv("TCPROBE_VULKAN_PREFIX")
	if prefix == "" || runtime.GOOS != "linux" {
		testenv.Skip(tb, "needs Linux, and TCPROBE_VULKAN_PREFIX to name a folder with lavapipe and Khronos's tools")
	}
	return filepath.Join(prefix, name)
}

// Lavapipe returns the variables that give a process lavapipe and no other driver. Any warning or error of the
// validation layer ends that process with SIGTRAP, so a test that passes has kept it silent.
func Lavapipe(tb testing.TB) []string {
	tb.Helper()
	return []string{
		"LD_LIBRARY_PATH=" + Path(tb, "lib"),
		"VK_DRIVER_FILES=" + Path(tb, "share/vulkan/icd.d/lvp_icd.x86_64.json"),
		"VK_ADD_LAYER_PATH=" + Path(tb, "share/vulkan/explicit_layer.d"),
		"VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation",
		"VK_KHRONOS_VALIDATION_DEBUG_ACTION=VK_DBG_LAYER_ACTION_LOG_MSG,VK_DBG_LAYER_ACTION_BREAK",
		"VK_KHRONOS_VALIDATION_REPORT_FLAGS=error,warn",
		"VK_KHRONOS_VALIDATION_VALIDATE_SYNC=true",
		"VK_KHRONOS_VALIDATION_CHECK_SHADERS_CACHING=false",
		"MESA_SHADER_CACHE_DISABLE=true",
		"LP_NATIVE_VECTOR_WIDTH=256", // the only width at which it multiplies matrices
	}
}

// Settings is the variable from which the [Double] takes its settings. Spaces separate them:
//
//	gpu=amd, gpu=nvidia   the device poses as a GPU at PCI 0000:01:00.0, with "(test double)" in its name
//	no-extension          the driver does not list VK_KHR_cooperative_matrix
//	no-feature            it lists that, but this chip lacks the feature
//	stride                each shader is compiled with twice the stride of B
//	preserve              it offers DenormPreserve 16, and refuses a shader that does not declare that
//	chatty                each submission prints to standard output
//	fault=CALL:WHAT@N     from its Nth call on, a function gives an error code, or does "crash", "hang" or "nothing";
//	                      CALL is vkCreateInstance, vkCreateDevice, vkCreateComputePipelines, vkCmdDispatch or vkQueueSubmit
const Settings = "TCPROBE_VULKAN_DOUBLE"

// Double is [Lavapipe] behind a stand-in for the loader, which passes each call on unless its settings say otherwise.
// The stand-in is built in the folder that is returned.
func Double(tb testing.TB, settings string) (env []string, dir string) {
	tb.Helper()
	dir = tb.TempDir()
	source := filepath.Join(testenv.Root(tb), "internal/testkit/vulkantest/testdata/loader.c")
	cmd := exec.CommandContext(tb.Context(), testenv.Tool(tb, "cc"), "-shared", "-fPIC", "-Wall", "-Werror", "-I", Path(tb, "include"),
		`-DLOADER="`+Path(tb, "lib/libvulkan.so.1")+`"`, "-o", filepath.Join(dir, "libvulkan.so.1"), source, "-ldl")
	if out, err := cmd.CombinedOutput(); err != nil {
		tb.Fatalf("building the loader's stand-in: %v\n%s", err, out)
	}
	return append(Lavapipe(tb), "LD_LIBRARY_PATH="+dir+":"+Path(tb, "lib"), Settings+"="+settings), dir
}

// Use sets variables for the processes that a test starts.
func Use(tb testing.TB, env []string) {
	tb.Helper()
	for _, variable := range env {
		name, value, _ := strings.Cut(variable, "=")
		tb.Setenv(name, value)
	}
}

// Inside reports whether the test is in a process that has these variables. If it is not, Inside first runs the test
// again in such a process, since the dynamic linker reads its path only at the start.
func Inside(t *testing.T, env []string) bool {
	t.Helper()
	if IsRerun() {
		return true
	}
	if out, err := Rerun(t, env); err != nil || !strings.Contains(out, "--- PASS: "+t.Name()) {
		t.Errorf("the test did not pass in its own process: %v\n%s", err, out)
	}
	return false
}

const inside = "TCPROBE_VULKAN_INSIDE"

// IsRerun reports whether [Rerun] started this process.
func IsRerun() bool { return os.Getenv(inside) != "" }

// Rerun runs the test again in a process with these variables, and returns what that printed.
func Rerun(t *testing.T, env []string) (string, error) {
	t.Helper()
	only := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run="+only)
	cmd.Env = append(append(os.Environ(), env...), inside+"=1")
	out, err := cmd.CombinedOutput()
	return string(out), err
}
