package lab_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// timedCard has a figure for each day, newest first. A negative one was taken while the card was shared.
func timedCard(now time.Time, model string, figures ...int64) store.Device {
	s := store.Speed{Benchmark: protocol.Benchmark{Mode: mma.Mode{Instruction: "mma", In: mma.FP16, Out: mma.FP32, K: 16}}}
	for i, flops := range figures {
		s.History = append(s.History, store.Figure{Time: now.AddDate(0, 0, -i), Flops: max(flops, -flops), Shared: flops < 0})
	}
	s.Flops = s.History[0].Flops
	return store.Device{Device: protocol.Device{ID: "cuda:0", Name: model, Simulated: model == "software"}, Speeds: []store.Speed{s}}
}

func speedFindings(now time.Time, since time.Duration, devices ...store.Device) string {
	for i := range devices {
		devices[i].Agent = fmt.Sprint("m", i)
	}
	l := lab.New(now, nil, devices)
	var lines []string
	for _, f := range l.Findings(l.Devices, since) {
		lines = append(lines, fmt.Sprint(f.Kind, " ", f.Device.Agent, " ", f.Text))
	}
	return strings.Join(lines, "\n")
}

func TestSlowDevices(t *testing.T) {
	now := time.Now()
	card := func(figures ...int64) store.Device { return timedCard(now, "A", figures...) }
	const lead = "slow m0 runs at under 80% of the speed of "
	for name, c := range map[string]struct {
		want    string
		devices []store.Device
	}{
		"at the threshold":  {"", []store.Device{card(800, 1000), card(1000)}},
		"below its like":    {lead + "3 other devices of its model: at worst 79%, 799 FLOP/s against 1.00 kFLOP/s", []store.Device{card(799), card(900), card(1000), card(1100)}},
		"one fast card":     {"", []store.Device{card(500), card(510), card(1000)}},
		"another model":     {"", []store.Device{card(500), timedCard(now, "B", 1000)}},
		"software":          {"", []store.Device{timedCard(now, "software", 500), timedCard(now, "software", 1000)}},
		"shared":            {"", []store.Device{card(-500, 1000), card(1000)}},
		"one lucky run":     {"", []store.Device{card(500, 510, 1000, 490)}},
		"slow for too long": {lead + "its own past: at worst 50%, 450 FLOP/s against 900 FLOP/s", []store.Device{card(450, 450, 450, 450, 450, 900, 910)}},
	} {
		if got := speedFindings(now, lab.DefaultSince, c.devices...); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestACleanRunDoesNotAtOnceClearAWrongResult(t *testing.T) {
	now := time.Now()
	d := timedCard(now, "A", 1000, 1000)
	d.Speeds[0].History[1].Mismatches = 1
	if got := speedFindings(now, lab.DefaultSince, d); !strings.HasPrefix(got, "wrong m0 ") || speedFindings(now, time.Hour, d) != "" {
		t.Errorf("got %q", got)
	}
}
