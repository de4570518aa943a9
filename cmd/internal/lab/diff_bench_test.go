package lab_test

import (
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/mma"
)

// Run it with -benchtime 1x: the probes of the catalogue are kept, so only the first round is what a command takes.
func BenchmarkCompare(b *testing.B) {
	for _, names := range [][2]string{{"a100", "h100"}, {"rtx4090", "w7900"}, {"rtx5090", "b200"}} {
		b.Run(names[0]+"-"+names[1], func(b *testing.B) {
			x, y := check(labOf().Source("sim:"+names[0])), check(labOf().Source("sim:"+names[1]))
			for b.Loop() {
				check(lab.Compare(b.Context(), x, y, mma.OpFilter{}))
			}
		})
	}
}
