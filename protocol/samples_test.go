package protocol

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

var (
	senderKey, sender       = testKey(1)
	recipientKey, recipient = testKey(2)

	sampleDevice = Device{ID: "sim:v100", Name: "V100", Simulated: true, UUID: "GPU-0", PCI: "0000:01:00.0",
		ComputeCapability: "7.0", SMs: 80, Driver: "570.1", OS: "linux"}
	sampleMode  = mma.Mode{Instruction: "wmma.m16n16k16", In: mma.FP16, Out: mma.FP32, K: 16}
	sampleToken = Token{Controller: recipientKey.Public().(ed25519.PublicKey), Secret: filled(3, 20), Broker: Broker{
		URLs: []string{"mqtts://broker.test:8883"}, Embedded: true, Username: "lab", Password: "hunter2",
		CA: []byte("ca"), Cert: []byte("cert"), Key: []byte("key")}}
)

func filled(b byte, n int) []byte { return bytes.Repeat([]byte{b}, n) }

func testKey(seed byte) (ed25519.PrivateKey, string) {
	key := ed25519.NewKeyFromSeed(filled(seed, ed25519.SeedSize))
	return key, ID(key.Public().(ed25519.PublicKey))
}

// must is for steps that are not under test.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// samples holds each kind of message, with every field set.
func samples() map[string]Message {
	all := map[string]Message{
		"hello": {Hello: &Hello{Seq: 2, Nonce: filled(4, 16), Previous: "earlier", Invitation: sampleToken.Invitation(),
			Proof: sampleToken.Proof(sender), Origin: NewProxy(recipientKey, sender), Name: "lab-07", Host: "höst", OS: "linux/amd64",
			Version: "1.0.0", Labels: map[string]string{"room": "B12", "a": "b"}, Devices: []Device{sampleDevice},
			Jobs: []Progress{{"auto-1", Busy, "in use", OnChange}}, Problem: "the disk is full"}},
		"result": {Result: &Result{Job: "auto-1", Device: "cpu", Devices: []string{"cpu", "cuda:0"}, Trigger: OnEnrolment,
			Missing: "no cuda:1", Inherited: true, Data: filled(5, 8)}},
		"goodbye":   {Goodbye: &struct{}{}},
		"roll_call": {RollCall: &struct{}{}},
		"challenge": {Challenge: &Challenge{filled(4, 16), 1_800_000_000}},
		"refusal":   {Refusal: &Refusal{"no", true, true}},
		"sync":      {Sync: &Sync{2, 1_800_000_000, "lab-07", []string{"j1"}, []string{"j2"}}},
		"job": {Job: &Job{ID: "j1", Created: 1_800_000_000, Expires: 1_900_000_000, GPUs: []string{"*3060*"}, Verify: 1000, Now: true,
			Filter: mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "mma"}, Vectors: must(PackVectors([]mma.Vector{
				{A: []uint64{0x3c00, 0x7e01}, B: []uint64{0x8000, 1}, C: 0x3f800000}, {A: []uint64{2}, B: []uint64{3}},
			}, mma.FP16, mma.FP32))}},
		"receipt": {Receipt: &Receipt{"j1", "cpu", filled(6, 32), "no such job"}},
		"part":    {Part: &Part{filled(7, 32), 1, 3, filled(8, 8)}},
	}
	for name, m := range all {
		m.Version, m.To, m.Session = Version, recipient, "s1"
		all[name] = m
	}
	return all
}

// faulty flips a bit of some results, so that its result has a counterexample.
type faulty struct{ mma.Unit }

func (f faulty) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	d, err := f.Unit.Run(ctx, mode, batch)
	for i := range d {
		if batch.C[i]%97 == 13 {
			d[i] ^= 1
		}
	}
	return d, err
}

// sampleResult holds real runs of the suite: one that verifies, one that does not, and one in fp64.
var sampleResult = sync.OnceValue(func() DeviceResult {
	gpu := must(twin.Lookup("a100"))
	probe := func(unit mma.Unit, in, out mma.Format) probes.Result {
		mode := must(mma.Filter{In: in, Out: out}.Pick(gpu.Modes()))
		return must(probes.Probe(context.Background(), unit, mode, probes.Options{Verify: 1000, Seed: 1}))
	}
	return DeviceResult{
		Device: Device{ID: "sim:a100", Name: "A100", Simulated: true}, Version: "1.0.0", Time: time.Unix(1_800_000_000, 0).UTC(),
		Modes:   []probes.Result{probe(gpu, mma.FP16, mma.FP32), probe(faulty{gpu}, mma.TF32, mma.FP32), probe(gpu, mma.FP64, mma.FP64)},
		Dots:    []Dots{{Mode: sampleMode, D: []probes.Bits{0x7fffffff, 0x80000000}}},
		Skipped: []Skipped{{Mode: sampleMode, Reason: "its self-check failed", Failed: true, Log: "ptxas says no"}},
		Error:   "it stopped early", Unmatched: "no such mode",
	}
})

// golden returns a file that the first release wrote. It makes a file that is missing, and never replaces one.
func golden(tb testing.TB, name string, create func() []byte) []byte {
	tb.Helper()
	path := filepath.Join("testdata", "v1", name)
	if _, err := os.Stat(path); err != nil && os.Getenv("TCPROBE_UPDATE") != "" {
		if err := os.WriteFile(path, create(), 0o644); err != nil {
			tb.Fatal(err)
		}
	}
	return must(os.ReadFile(path))
}
