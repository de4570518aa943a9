package report

import (
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
)

// speedSamples returns the reports of a lab whose figures are made up.
func speedSamples(t *testing.T) map[string]Report {
	t.Helper()
	var devices []store.Device
	for name, share := range map[string]int64{"fast": 10, labtest.Hostile: 5} {
		r := labtest.Run(labtest.Card("Fixture", "570.1"), 1, labtest.AmpereBF16)
		d := store.Device{Agent: name, Device: r.Device, Runs: []store.Run{lab.RunOf(r)}}
		for _, b := range labtest.Benchmarks(share) {
			f := store.FigureOf(b, r.Time, r.Driver)
			d.Speeds = append(d.Speeds, store.Speed{Benchmark: b, History: []store.Figure{f, f}})
		}
		devices = append(devices, d)
	}
	l := lab.New(labtest.Now, nil, devices)
	return map[string]Report{
		"speed":        Speed(l.Devices, true),
		"speed_none":   Speed(nil, false),
		"speed_fleet":  Fleet(l),
		"speed_device": Devices(l, l.Devices, false),
		"speed_check":  Check(l.Devices, l.Attention(lab.DefaultSince), "findings", false),
	}
}
