package report

import (
	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/probes"
)

// recordingFits names the known GPUs that give every row of a recording.
func (w *writer) recordingFits(d *lab.Device) page.List {
	return w.gather(d, func(m lab.Mode) page.Span {
		if m.Verification.Status != probes.Consistent {
			return page.Span{}
		}
		var names []string
		for _, match := range w.known(m.Result) {
			names = append(names, match.GPU+" ("+match.Mode.Instruction+")")
		}
		if names == nil {
			return page.Span{Text: lab.WhyUnknown(m.Result)}
		}
		return page.Span{Text: "known GPUs that fit, by tcprobe's models: " + and(names)}
	})
}
