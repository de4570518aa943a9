package main

import (
	"fmt"
	"os/exec"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// largeLab stores ten runs of every mode for each of 1,000 devices of four models, with a new driver every third run.
// To be quick it leaves out the evidence, which lies in a table that the fleet's report does not read.
func largeLab(b *testing.B) (state string) {
	found, err := device.Find(b.Context(), []string{"sim:rtx3060", "sim:ada1000", "sim:a100", "sim:h100"})
	if err != nil {
		b.Fatal(err)
	}
	models, err := probeAll(b.Context(), found, device.Request{Verify: 1000})
	if err != nil {
		b.Fatal(err)
	}
	for _, model := range models {
		for i, m := range model.Modes {
			model.Modes[i].Paper = nil
			for name, f := range m.Features {
				f.Evidence = nil
				m.Features[name] = f
			}
		}
	}
	s := labtest.Empty(b)
	err = s.Update(b.Context(), func(tx *store.Tx) error {
		for i := range 1000 {
			runs := make([]protocol.DeviceResult, 10)
			for j := range runs {
				runs[j] = models[i%len(models)]
				runs[j].UUID, runs[j].Driver = fmt.Sprint("GPU-", i), fmt.Sprint(550+j/3)
			}
			labtest.Enrol(tx, fmt.Sprint("lab-", i), map[string]string{"room": fmt.Sprint(i / 20)}, runs[9].Device, runs...)
		}
		return nil
	})
	if err != nil {
		b.Fatal(err)
	}
	return s.Dir
}

// BenchmarkFleetReport times the whole command. Its targets are 1 s and 200 MB. Linux starts a child's peak memory at
// its parent's, so the figure is an upper bound.
func BenchmarkFleetReport(b *testing.B) {
	state := largeLab(b)
	for _, flag := range []string{"format=text", "format=json", "format=csv", "format=latex", "format=html", "check"} {
		b.Run(flag, func(b *testing.B) {
			var peak, busy float64
			for b.Loop() {
				cmd := exec.CommandContext(b.Context(), "tcprobe", "report", "--state", state, "--"+flag)
				if err := cmd.Run(); err != nil {
					b.Fatal(err)
				}
				peak = max(peak, float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)*1024/1e6)
				busy += (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
			}
			b.ReportMetric(peak, "peak-MB")
			b.ReportMetric(busy/float64(b.N), "cpu-s/op")
		})
	}
}
