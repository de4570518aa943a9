package protocol

import (
	"bytes"
	"compress/zlib"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

func zip(plain []byte) []byte {
	var packed bytes.Buffer
	w := must(zlib.NewWriterLevel(&packed, zlib.BestSpeed))
	must(w.Write(plain))
	_ = w.Close()
	return packed.Bytes()
}

func TestResultSurvives(t *testing.T) {
	data := must(EncodeResult(sampleResult()))
	got, err := DecodeResult(data)
	text := must(json.Marshal(sampleResult()))
	if err != nil || !bytes.Equal(must(json.Marshal(got)), text) {
		t.Fatalf("the result changed on its way: %v", err)
	}
	// One that has been through JSON, as an imported one has, gives the same bytes, and so holds no float.
	var imported DeviceResult
	if err := json.Unmarshal(text, &imported); err != nil || !bytes.Equal(must(EncodeResult(imported)), data) {
		t.Errorf("an equal result has other bytes: %v", err)
	}
	var generic any
	if err := cbor.Unmarshal(unzip(data), &generic); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(must(must(cbor.CoreDetEncOptions().EncMode()).Marshal(generic)), unzip(data)) {
		t.Error("the encoding is not RFC 8949's deterministic one")
	}
}

func TestBadResults(t *testing.T) {
	data := must(EncodeResult(sampleResult()))
	for words, change := range map[string]func(*DeviceResult){
		"needs an ID":       func(r *DeviceResult) { r.ID = "" },
		"listed twice":      func(r *DeviceResult) { r.Modes[1] = r.Modes[0] },
		"no mismatch":       func(r *DeviceResult) { r.Modes[0].Verification.Mismatches = 1 },
		"has a twin":        func(r *DeviceResult) { r.Modes[0].Twin = nil },
		"of another mode":   func(r *DeviceResult) { r.Modes[0].Twin = r.Modes[2].Twin },
		"extra bits":        func(r *DeviceResult) { r.Modes[0].Twin.ExtraBits = 1000 },
		"counterexample":    func(r *DeviceResult) { r.Modes[1].Verification.Counterexample.Twin = 1 << 40 },
		"wider":             func(r *DeviceResult) { r.Dots[0].D[0] = 1 << 32 },
		"must have a value": func(r *DeviceResult) { r.Modes[0].Features["x"] = probes.Feature{Certainty: probes.Exact} },
		"whole number":      func(r *DeviceResult) { r.Modes[0].Features["x"] = probes.Feature{Certainty: probes.Exact, Value: 1.5} },
	} {
		r := must(DecodeResult(data))
		change(&r)
		_, err := DecodeResult(must(EncodeResult(r)))
		wantError(t, err, words)
	}
	_, err := DecodeResult(data[:len(data)-1])
	wantError(t, err, "not valid")
	_, err = DecodeResult(zip(make([]byte, MaxResult+1)))
	wantError(t, err, "expands")
	_, err = DecodeResult(zip(bytes.Repeat([]byte{0xa0}, maxItems+1)))
	wantError(t, err, "values")
}

func TestVectorsSurvive(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in, out := rapid.SampledFrom(mma.Formats()).Draw(t, "in"), rapid.SampledFrom(mma.Formats()).Draw(t, "out")
		bits := func(f mma.Format) *rapid.Generator[uint64] { return rapid.Uint64Max(1<<f.Bits() - 1) }
		want := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) mma.Vector {
			k := rapid.IntRange(1, 5).Draw(t, "k")
			row := rapid.SliceOfN(bits(in), k, k)
			return mma.Vector{A: row.Draw(t, "a"), B: row.Draw(t, "b"), C: bits(out).Draw(t, "c")}
		}), 1, 5).Draw(t, "vectors")
		job := Job{ID: "j", Filter: mma.Filter{In: in, Out: out}, Vectors: must(PackVectors(want, in, out))}
		if diff := cmp.Diff(want, job.Vectors.List(in, out)); diff != "" || job.Validate() != nil {
			t.Fatal(diff, job.Validate())
		}
	})
	_, err := PackVectors(make([]mma.Vector, MaxVectors+1), mma.FP16, mma.FP32)
	wantError(t, err, "split them")
}

func TestTokenAsPasted(t *testing.T) {
	text := must(sampleToken.Text())
	for _, pasted := range []string{"\ufeff" + text + "\r\n", `"` + text + `"`, "“" + text + "”", text[:40] + "\n  " + text[40:]} {
		if got, err := ParseToken(pasted); err != nil || !slices.Equal(got.Secret, sampleToken.Secret) {
			t.Errorf("%q: %v", pasted, err)
		}
	}
	for bad, words := range map[string]string{
		"":                             "not a join token",
		text[:len(text)-4]:             "cut short",
		text[:60] + "AAAA" + text[64:]: "damaged",
		"tcprobe2" + text[8:]:          "upgrade",
		strings.Repeat(text, 10_000):   "too long",
	} {
		_, err := ParseToken(bad)
		if wantError(t, err, words); err != nil && strings.Contains(err.Error(), text[20:30]) {
			t.Errorf("the error quotes the token: %v", err)
		}
	}
	if got := sampleToken.String(); got != "a token for mqtts://broker.test:8883" {
		t.Errorf("a token prints as %q", got)
	}
}

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, name string
		want          bool
	}{
		{"*rtx 40*", "NVIDIA GeForce RTX 4090", true}, {"lab-0[1-7]", "LAB-07", true}, {"lab", "lab-07", false},
		{"*gpu", "a/b gpu", true}, {"odd[", "odd[", true}, {"odd[", "odd", false}, {"", "a", false},
	} {
		if got := Match(c.pattern, c.name); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.name, got)
		}
	}
}

func FuzzResult(f *testing.F) {
	small := must(DecodeResult(golden(f, "device-result.zz", nil)))
	for _, m := range slices.Clone(small.Modes) {
		m.Features, m.Paper = map[string]probes.Feature{"block_size": m.Features["block_size"]}, nil
		small.Modes = []probes.Result{m}
		f.Add(unzip(must(EncodeResult(small))))
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		_, _ = DecodeResult(plain)
		r, err := DecodeResult(zip(plain))
		if err != nil {
			return
		}
		if _, err := json.Marshal(r); err != nil {
			t.Errorf("a valid result has no JSON: %v", err)
		}
		if _, err := DecodeResult(must(EncodeResult(r))); err != nil {
			t.Errorf("a valid result does not survive a second trip: %v", err)
		}
	})
}

func FuzzToken(f *testing.F) {
	f.Add(must(sampleToken.Text()))
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken(text); err == nil && must(ParseToken(must(token.Text()))).Invitation() != token.Invitation() {
			t.Errorf("%q does not survive a second trip", text)
		}
	})
}
