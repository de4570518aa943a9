package vulkan

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

func TestShadersAskToKeepSubnormalsWhereTheyMay(t *testing.T) {
	const none = 2
	for _, c := range []struct {
		independence uint32
		offered      []uint32
		want         string
	}{
		{driver.IndependentAll, []uint32{16, 32, 64}, "DenormPreserve 16, 32"},
		{driver.IndependentAll, []uint32{16}, "DenormPreserve 16"},
		{driver.IndependentAll, nil, ""},
		{driver.Independent32, []uint32{16, 32, 64}, "DenormPreserve 16, 32, 64"},
		{driver.Independent32, []uint32{16, 32}, "DenormPreserve 32"},
		{none, []uint32{16, 64}, ""},
	} {
		if got := describe(driver.Properties{DenormIndependence: c.independence, DenormPreserve: c.offered}).FloatControls; got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestAModuleThatKeepsSubnormalsIsValid(t *testing.T) {
	for _, shader := range []string{"dot", "time"} {
		for _, in := range []mma.Format{mma.FP16, mma.BF16, mma.E4M3} {
			spirv := preserving(module(shader, mma.Op{Mode: mma.Mode{In: in, Out: mma.FP32}}), []uint32{16, 32, 64})
			for _, tool := range [][]string{{"spirv-val", "--target-env", "vulkan1.3", "-"}, {"spirv-dis", "-"}} {
				cmd := exec.Command(vulkantest.Path(t, "bin/"+tool[0]), tool[1:]...)
				cmd.Stdin = bytes.NewReader(spirv)
				out, err := cmd.CombinedOutput()
				if err != nil || tool[0] == "spirv-dis" && !strings.Contains(string(out), " DenormPreserve 16\n") {
					t.Errorf("%s of %s in %v: %v\n%.1000s", tool[0], shader, in, err, out)
				}
			}
		}
	}
}
