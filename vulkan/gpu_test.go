//go:build gpu

package vulkan

import (
	"testing"

	"github.com/tcprobe/tcprobe/probes"
)

// TestGPU needs a GPU with cooperative matrices, and fails without one.
func TestGPU(t *testing.T) {
	devices, err := Devices()
	tested := 0
	for _, d := range devices {
		if d.Software || d.Unusable != "" {
			t.Logf("leaving out %+v", d)
			continue
		}
		tested++
		t.Run(d.Name, func(t *testing.T) { testDevice(t, d, probes.DefaultVerify) })
	}
	if tested == 0 {
		t.Fatalf("no GPU has cooperative matrices (%v)", err)
	}
}
