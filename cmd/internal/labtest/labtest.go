// Package labtest gives tests a made-up lab. Its results were stored once from software models, so they stay the same
// on every machine and as the probes change. Its "Fixture" cards only pose as hardware.
package labtest

import (
	"bytes"
	"compress/gzip"
	_ "embed"
	"encoding/json"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Hostile is a name that would be obeyed by a spreadsheet, a browser, Markdown, LaTeX, a shell and a terminal.
const Hostile = "=1+1;@A<img src=x>[l](u)|*\\input{x}$(id)%#&_'\"\x1b[31m\u202e"

// Now is when [Lab] is read.
var Now = time.Date(2026, time.March, 20, 12, 0, 0, 0, time.UTC)

// The names of the stored results. The first five are of wmma with fp32 output.
const (
	Ampere      = "ampere"       // fp16
	AmpereBF16  = "ampere bf16"  // bf16
	AlteredBF16 = "altered bf16" // with no extra alignment bit
	Hopper      = "hopper"       // fp16
	Unverified  = "unverified"   // Ampere, with verification skipped
	Lowered     = "lowered"      // Hopper's mma for e4m3
	Narrow      = "narrow"       // Hopper's wgmma for e4m3, whose sums keep 14 bits
	Unexplained = "unexplained"  // the mode of Ampere
	Unstable    = "unstable"     // the mode of Ampere

	// These are made from those above.
	Partial    = "partial"    // Unexplained, with the features and the twin of Ampere for finite operands
	Directed   = "directed"   // Unexplained, with no twin and only a block size
	Consistent = "consistent" // Hopper, from a recording
	Scaled     = "scaled"     // Narrow, made mixed, scaled and sparse
)

// VectorJob is the ID of the lab's job of a user's vectors.
const VectorJob = "vectors001"

//go:embed testdata/results.json.gz
var packed []byte

var stored = sync.OnceValue(func() (results map[string]json.RawMessage) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(err)
	must(json.NewDecoder(r).Decode(&results))
	return results
})

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Result returns a fresh copy of a stored result.
func Result(name string) (r probes.Result) {
	switch name {
	case Partial, Directed:
		r, whole := Result(Unexplained), Result(Ampere)
		zeroTimesInfinity := probes.Evidence{A: []probes.Bits{0}, B: []probes.Bits{0x7c00}}
		r.Partial = &probes.Partial{HoldsFor: "finite operands", Vectors: 10_000, Features: whole.Features, Twin: whole.Twin,
			Causes: []probes.Cause{{Text: "0 × ∞ gives 0, not NaN", Evidence: []probes.Evidence{zeroTimesInfinity}}}}
		if name == Directed {
			r.Partial = &probes.Partial{HoldsFor: "the directed vectors", Features: Result(Unexplained).Features, Causes: []probes.Cause{}}
			r.Partial.Features[probes.BlockSize] = whole.Features[probes.BlockSize]
		}
		return r
	case Consistent:
		r = Result(Hopper)
		r.Verification, r.Fingerprint = probes.Verification{Status: probes.Consistent, Vectors: 5000}, probes.Fingerprint{}
	case Scaled:
		r = Result(Narrow)
		r.Instruction, r.K, r.Variant = "mma.sp.m16n8k64", 64, mma.Variant{InB: mma.E5M2, Scale: mma.UE8M0, ScaleBlock: 64, Sparse: mma.TwoOfFour}
		r.Twin.Variant = r.Variant
	default:
		must(json.Unmarshal(stored()[name], &r))
	}
	return r
}

// Card is a device that poses as hardware.
func Card(name, driver string) protocol.Device {
	return protocol.Device{ID: "cuda:0", Name: name, UUID: "GPU-0", ComputeCapability: "8.0", SMs: 28, Driver: driver, OS: "linux"}
}

// Run is a run of a device that gave the named results, some days before [Now].
func Run(d protocol.Device, daysAgo int, names ...string) protocol.DeviceResult {
	r := protocol.DeviceResult{Device: d, Version: "v1.0.0", Time: Now.AddDate(0, 0, -daysAgo)}
	for _, name := range names {
		r.Modes = append(r.Modes, Result(name))
	}
	return r
}

// Enrol stores an agent that has one device, and that device's runs, oldest first. The agent's ID is its name.
func Enrol(tx *store.Tx, name string, labels map[string]string, d protocol.Device, runs ...protocol.DeviceResult) {
	hello := protocol.Hello{Name: name, Host: name, OS: "linux", Version: "v1.0.0", Labels: labels, Devices: []protocol.Device{d}}
	must(tx.Enrol(name, hello))
	_, err := tx.Greet(name, hello)
	must(err)
	for i, run := range runs {
		deliver(tx, name, protocol.Result{Job: fmt.Sprint(protocol.AutoPrefix, i), Trigger: protocol.OnChange}, run)
	}
}

func deliver(tx *store.Tx, agent string, r protocol.Result, run protocol.DeviceResult) {
	must(run.Validate())
	data, err := protocol.EncodeResult(run)
	must(err)
	r.Device, r.Devices, r.Data = run.ID, []string{run.ID}, data
	_, refused, err := tx.AddResult(agent, r)
	if must(err); refused != "" {
		panic(refused)
	}
}

// Empty returns a new store, which closes with the test.
func Empty(tb testing.TB) *store.Store {
	tb.Helper()
	s, err := store.Create(tb.TempDir())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

// Store returns a store that holds a device of every kind that a report must tell apart.
func Store(tb testing.TB) *store.Store {
	tb.Helper()
	s := Empty(tb)
	a, old, h := Card("Fixture A", "570.1"), Card("Fixture A", "550.2"), Card("Fixture H", "570.1")
	sim := protocol.Device{ID: "sim:a100", Name: "A100", Simulated: true}
	hostile := Card(Hostile, Hostile)
	hopper, failed, strange := Run(h, 1, Hopper, Lowered, Narrow), Run(a, 1), Run(hostile, 1, Unexplained)
	hopper.Skipped = []protocol.Skipped{{Mode: Result(AmpereBF16).Mode, Reason: "needs driver 580"}}
	failed.Error = "the driver crashed (error 999): restart the machine"
	strange.Skipped = []protocol.Skipped{{Mode: Result(AmpereBF16).Mode, Reason: Hostile, Failed: true, Log: "```\n" + Hostile}}
	must(s.Update(tb.Context(), func(tx *store.Tx) error {
		Enrol(tx, "lab-1", map[string]string{"room": "B12"}, a, Run(old, 60, Ampere, AmpereBF16), Run(a, 1, Ampere, AmpereBF16))
		Enrol(tx, "lab-2", nil, a, Run(a, 1, Unverified, AmpereBF16))
		Enrol(tx, "lab-3", nil, h, hopper)
		Enrol(tx, "lab-4", nil, Card("Fixture U", "570.1"), Run(Card("Fixture U", "570.1"), 1, Unstable))
		Enrol(tx, "lab-5", nil, a, failed)
		Enrol(tx, "lab-6", nil, a)
		Enrol(tx, "lab-7", nil, a, Run(old, 9, Ampere, AmpereBF16))
		Enrol(tx, "lab-10", nil, a, Run(old, 60, Ampere, AmpereBF16), Run(a, 2, Ampere, AlteredBF16))
		Enrol(tx, "sim-1", nil, sim, Run(sim, 1, Ampere, AmpereBF16))
		Enrol(tx, Hostile, map[string]string{Hostile: Hostile}, hostile, strange)
		return nil
	}))
	_, err := s.Import(tb.Context(), "bench", Run(a, 5, Ampere, AmpereBF16))
	must(err)
	addVectorJob(tb, s, []answer{{"lab-1", a, 0}, {"lab-2", a, 0}, {"lab-3", h, 0x33000000}, {"sim-1", sim, 0}, {Hostile, hostile, 0}})
	return s
}

// answer is what a device makes of the second vector of the job.
type answer struct {
	agent  string
	device protocol.Device
	d      probes.Bits
}

func addVectorJob(tb testing.TB, s *store.Store, answers []answer) {
	tb.Helper()
	const one = 0x3c00
	mode, agents := Result(Ampere).Mode, []string{"lab-6"}
	vectors, err := protocol.PackVectors([]mma.Vector{
		{A: []uint64{one}, B: []uint64{one}},
		{A: []uint64{one, 0x0002}, B: []uint64{one, 0x3400}, C: 0xbf800000},
	}, mode.In, mode.Out)
	must(err)
	for _, a := range answers {
		agents = append(agents, a.agent)
	}
	job := protocol.Job{
		ID: VectorJob, Created: Now.Unix(), Expires: Now.AddDate(500, 0, 0).Unix(), Filter: mma.Filter{In: mode.In, Out: mode.Out}, Vectors: vectors,
	}
	must(s.AddJob(tb.Context(), job, "all", agents))
	must(s.Update(tb.Context(), func(tx *store.Tx) error {
		for _, a := range answers {
			run := Run(a.device, 0)
			run.Dots = []protocol.Dots{{Mode: mode, D: []probes.Bits{0x3f800000, a.d}}}
			deliver(tx, a.agent, protocol.Result{Job: VectorJob}, run)
		}
		return nil
	}))
}

// Lab reads a store as it was at [Now], with every agent online. It replaces the words that hold today's date.
func Lab(tb testing.TB, s *store.Store) *lab.Lab {
	tb.Helper()
	agents, err := s.Agents(tb.Context())
	must(err)
	devices, err := s.Devices(tb.Context())
	must(err)
	for i := range agents {
		agents[i].LastSeen, agents[i].Online = Now, true
	}
	for i := range devices {
		d := &devices[i]
		if d.Online = !d.Imported; d.Waiting != "" {
			d.Waiting = "it has no result yet"
		}
		for j := range d.Runs {
			d.Runs[j].Stored = d.Runs[j].Time
		}
	}
	l := lab.New(Now, agents, devices)
	l.Jobs, err = s.Jobs(tb.Context())
	must(err)
	return l
}
