package report

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestTheDemoKnowsAGPUOfAnyBackEnd(t *testing.T) {
	for id, isGPU := range map[string]bool{"cuda:0": true, "vulkan:0": true, "cpu": false, "sim:a100": false} {
		l := lab.Local([]protocol.DeviceResult{labtest.Run(protocol.Device{ID: id, Name: "X"}, 1, labtest.Ampere)})
		if strings.Contains(written(t, Summary(l, "", ""), "text"), "No GPU was probed") == isGPU {
			t.Errorf("%s is taken for a GPU: %v", id, !isGPU)
		}
	}
}
