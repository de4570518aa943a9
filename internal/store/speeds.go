package store

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/tcprobe/tcprobe/protocol"
)

// Speed is the newest benchmark of one mode of a device, with the figures of all of them. Soaks have their own.
type Speed struct {
	protocol.Benchmark
	// History is never empty, and starts with the newest.
	History []Figure
}

// Figure sums up one benchmark.
type Figure struct {
	Time       time.Time `json:"time"` // by the controller's clock
	Driver     string    `json:"driver,omitempty"`
	Flops      int64     `json:"flops"`
	Checked    int64     `json:"checked"`
	Mismatches int64     `json:"mismatches"`
	Shared     bool      `json:"shared"`
	Throttled  bool      `json:"throttled"`
}

// FigureOf sums up a benchmark that was taken at a time, with a driver.
func FigureOf(b protocol.Benchmark, at time.Time, driver string) Figure {
	return Figure{at, driver, b.Flops, b.Checked, b.Mismatches, b.Shared != "", len(b.Throttled) > 0}
}

// isBench holds for a job that measures speed.
const isBench = "(json_type(spec, '$.bench') IS NOT NULL)"

// addSpeeds stores the benchmarks of a run. It also keeps a run of such a job, even a failed one, out of the history of
// the device's numerics.
func (t *Tx) addSpeeds(run int64, benchmarks []protocol.Benchmark) error {
	for _, b := range benchmarks {
		body, err := json.Marshal(b)
		if err != nil {
			return err
		}
		f := FigureOf(b, time.Time{}, "")
		if err := t.exec(`INSERT OR REPLACE INTO speeds (run, mode, soak, flops, checked, mismatches, shared, throttled, body)
			VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`, run, b.Op().String(), b.Soak != nil, f.Flops, f.Checked, f.Mismatches, f.Shared, f.Throttled, body); err != nil {
			return err
		}
	}
	return t.exec("UPDATE runs SET dots = 1 WHERE id = ? AND (? OR EXISTS (SELECT 1 FROM jobs WHERE jobs.id = runs.job AND "+isBench+"))",
		run, len(benchmarks) > 0)
}

// fillSpeeds gives each device the benchmarks of the card that it is now.
func (t *Tx) fillSpeeds(devices []Device) error {
	type origin struct {
		device *Device
		Figure
	}
	byKey := map[Target]*Device{}
	for i, d := range devices {
		byKey[Target{Agent: d.AgentID, Device: d.ID}] = &devices[i]
	}
	origins := map[int64]origin{}
	var pieces *summaries
	var key Target
	var run, stored int64
	var list []byte
	err := t.each("SELECT id, agent, device, stored, pieces FROM runs WHERE agent != '' AND id IN (SELECT run FROM speeds)", nil,
		[]any{&run, &key.Agent, &key.Device, &stored, &list}, func() (err error) {
			if pieces == nil {
				if pieces, err = t.summaries(); err != nil {
					return err
				}
			}
			var r Run
			err = pieces.fill(&r, list)
			if d := byKey[key]; d != nil && d.Name == r.Device.Name && d.UUID == r.Device.UUID {
				origins[run] = origin{d, Figure{Time: unix(stored), Driver: r.Device.Driver}}
			}
			return err
		})
	if err != nil || len(origins) == 0 {
		return err
	}
	type series struct {
		device *Device
		mode   string
		soak   bool
	}
	places := map[series]int{}
	var s series
	var f Figure
	return t.each("SELECT run, mode, soak, flops, checked, mismatches, shared, throttled FROM speeds ORDER BY run DESC", nil,
		[]any{&run, &s.mode, &s.soak, &f.Flops, &f.Checked, &f.Mismatches, &f.Shared, &f.Throttled}, func() error {
			o := origins[run]
			if s.device, f.Time, f.Driver = o.device, o.Time, o.Driver; s.device == nil {
				return nil
			}
			if i, seen := places[s]; seen {
				s.device.Speeds[i].History = append(s.device.Speeds[i].History, f)
				return nil
			}
			var body []byte
			if err := t.row("SELECT body FROM speeds WHERE run = ? AND mode = ?", run, s.mode).Scan(&body); err != nil {
				return err
			}
			newest := Speed{History: []Figure{f}}
			if err := json.Unmarshal(body, &newest.Benchmark); err != nil {
				return fmt.Errorf("a benchmark is damaged: %w: restore the database from a backup", err)
			}
			places[s], s.device.Speeds = len(s.device.Speeds), append(s.device.Speeds, newest)
			return nil
		})
}
