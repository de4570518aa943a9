package device

import (
	"testing"

	"github.com/tcprobe/tcprobe/probes"
)

// BenchmarkDefaultProbe is "tcprobe probe" with no filter, on the cards with the most modes. The target is 5 s.
func BenchmarkDefaultProbe(b *testing.B) {
	for _, spec := range []string{"sim:rtx5090", "sim:b200"} {
		b.Run(spec, func(b *testing.B) {
			found, err := Find(b.Context(), []string{spec})
			if err != nil {
				b.Fatal(err)
			}
			for b.Loop() {
				r, err := found[0].Probe(b.Context(), Request{Verify: probes.DefaultVerify})
				if err != nil || r.Error != "" {
					b.Fatal(err, r.Error)
				}
				for _, m := range r.Modes {
					if m.Verification.Status != probes.Verified {
						b.Errorf("%v is %s", m.Op(), m.Verification.Status)
					}
				}
				b.ReportMetric(float64(len(r.Modes)), "modes")
				b.ReportMetric(float64(len(r.Skipped)), "left-out")
			}
		})
	}
}
