package driver

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
)

// compile checks testdata/check.c, followed by more, against Khronos's header and the given text of api.h.
func compile(t *testing.T, compiler, api, more string) (complaint string) {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, compiler), "-fsyntax-only", "-Wall", "-Werror", "-I", vulkantest.Path(t, "include"), "-x", "c", "-")
	cmd.Dir, cmd.Stdin = t.TempDir(), strings.NewReader(read(t, "testdata/check.c")+more)
	if err := os.CopyFS(cmd.Dir, fstest.MapFS{"api.h": {Data: []byte(api)}, "calls.h": {Data: []byte(read(t, "calls.h"))}}); err != nil {
		t.Fatal(err)
	}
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

func TestDeclarationsAgreeWithKhronossHeader(t *testing.T) {
	var more strings.Builder
	fmt.Fprintf(&more, "CONSTANT(VK_SCOPE_SUBGROUP_KHR, %d)\nCONSTANT(VK_DRIVER_ID_NVIDIA_PROPRIETARY, %d)\n", ScopeSubgroup, NVIDIAProprietary)
	for code, m := range meanings {
		fmt.Fprintf(&more, "CONSTANT(VK_%s, %d)\n", m.name, code)
	}
	for code, name := range types {
		fmt.Fprintf(&more, "CONSTANT(VK_COMPONENT_TYPE_%s, %d)\n", name.vulkan, uint32(code))
	}
	for _, compiler := range []string{"cc", "x86_64-w64-mingw32-gcc"} {
		t.Run(compiler, func(t *testing.T) {
			if complaint := compile(t, compiler, read(t, "api.h"), more.String()); complaint != "" {
				t.Error(complaint)
			}
		})
	}
}

func TestHeaderCheckNoticesMistakes(t *testing.T) {
	for right, wrong := range map[string]string{
		"STORAGE_BUFFER, 7":        "STORAGE_BUFFER, 6",
		"U(MSize) U(NSize)":        "U(NSize) U(MSize)",
		"limits, [63]":             "limits, [62]",
		"VkDeviceMemory, uint64_t": "VkDeviceMemory, uint32_t",
	} {
		if complaint := compile(t, "cc", strings.Replace(read(t, "api.h"), right, wrong, 1), ""); !strings.Contains(complaint, "differs from Khronos") {
			t.Errorf("%q went unnoticed: %s", wrong, complaint)
		}
	}
}

// The doctor takes an error's last sentence as its remedy.
func TestEveryErrorEndsWithItsRemedy(t *testing.T) {
	for code, m := range meanings {
		if cause, remedy, _ := strings.Cut((&Error{"vkQueueSubmit", code}).Error(), ". "); !strings.HasPrefix(cause, m.cause) || remedy != m.remedy ||
			strings.Contains(remedy, ". ") {
			t.Errorf("error %d reads %q, and then %q", code, cause, remedy)
		}
	}
}
