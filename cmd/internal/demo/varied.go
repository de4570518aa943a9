package demo

import (
	"cmp"
	"time"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// Varied is this machine among simulated GPUs of each generation. One machine is asleep.
func Varied() []Machine {
	return []Machine{
		{Name: "this-machine"},
		{Name: "lab-01", Room: "teaching", Devices: []string{"sim:rtx3060"}},
		{Name: "lab-02", Room: "teaching", Devices: []string{"sim:rtx3060"}},
		{Name: "lab-03", Room: "teaching", Devices: []string{"sim:rtx3060"}, Asleep: true},
		{Name: "office-01", Room: "offices", Devices: []string{"sim:ada1000"}},
		{Name: "office-02", Room: "offices", Devices: []string{"sim:rtx4090", "sim:rtx5090"}},
		{Name: "rack-01", Room: "servers", Devices: []string{"sim:v100", "sim:t4"}},
		{Name: "rack-02", Room: "servers", Devices: []string{"sim:a100"}},
		{Name: "rack-03", Room: "servers", Devices: []string{"sim:h100", "sim:b200"}},
	}
}

// Enliven gives a lab more to explore: a job of vectors on which generations of GPU disagree, and a card that drifts.
func (l *Lab) Enliven(verify int) error {
	job := controller.Request{All: true, Filter: mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "wmma"}}
	const one, half, minusOneFP32 = 0x3c00, 0x3800, 0xbf800000
	for _, b := range []uint64{one, half, half - 0x400, half - 0x800} { // 1·1 + 2^-23·b - 1
		job.Vectors = append(job.Vectors, mma.Vector{A: []uint64{one, 0x0002}, B: []uint64{one, b}, C: minusOneFP32})
	}
	return cmp.Or(l.Job(job, func(int, int) {}), l.importDrift(verify))
}

// importDrift imports two runs of a simulated RTX 3060, whose model is altered between them. The probes find the
// change from its outputs, as they would on a card.
func (l *Lab) importDrift(verify int) error {
	gpu, err := twin.Lookup("rtx3060")
	if err != nil {
		return err
	}
	for _, altered := range []bool{false, true} {
		r := protocol.DeviceResult{
			Device:  protocol.Device{ID: "sim:" + gpu.ID, Name: gpu.Name, Simulated: true, Driver: "original-model"},
			Version: version.String(), Time: time.Now().UTC().Truncate(time.Second),
		}
		if altered {
			r.Driver = "altered-model"
		} else {
			r.Time = r.Time.Add(-time.Minute)
		}
		for _, e := range gpu.Entries {
			if altered && e.Mode.In == mma.BF16 {
				e.Model.ExtraBits, e.Note = 0, "the demo took one alignment bit from this model, to show drift and an outlier"
			}
			m, err := probes.Probe(l.ctx, twin.GPU{Entries: []twin.Entry{e}}, e.Mode, probes.Options{Verify: verify})
			if err != nil {
				return err
			}
			if e.Note != "" {
				m.Notes = append(m.Notes, e.Note)
			}
			r.Modes = append(r.Modes, m)
		}
		if _, err := l.Store.Import(l.ctx, "bench", r); err != nil {
			return err
		}
	}
	return nil
}
