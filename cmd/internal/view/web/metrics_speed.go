package web

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

type newGauge func(name, help string, labels ...string) func(values ...string) prometheus.Gauge

// countSpeeds has series for each mode of each device that has been timed, and so none until a user asks for that.
func countSpeeds(l *lab.Lab, gauge newGauge) {
	labels := []string{"device", "mode", "soak", "simulated"}
	flops := gauge("bench_flops", "Operations a second in the newest benchmark.", append(labels, "shared", "throttled")...)
	mismatches := gauge("bench_mismatches", "Wrong results in the newest benchmark.", labels...)
	stored := gauge("bench_timestamp_seconds", "When the device's newest benchmark was stored.", "device")
	for _, d := range l.Devices {
		var newest int64
		for _, s := range d.Speeds {
			f := s.History[0]
			if d.Revoked || f.Flops == 0 && f.Mismatches == 0 {
				continue
			}
			values := []string{text.Line(d.Address), text.Line(s.Op().String()), strconv.FormatBool(s.Soak != nil), strconv.FormatBool(d.Simulated)}
			mismatches(values...).Set(float64(f.Mismatches))
			flops(append(values, strconv.FormatBool(f.Shared), strconv.FormatBool(f.Throttled))...).Set(float64(f.Flops))
			newest = max(newest, f.Time.Unix())
			stored(values[0]).Set(float64(newest))
		}
	}
}
