package protocol

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

type tree = map[string]any

// medium is one of the two ways in which a result travels.
type medium struct {
	encode   func(DeviceResult) ([]byte, error)
	decode   func([]byte) (DeviceResult, error)
	toTree   func([]byte) tree
	fromTree func(tree) []byte
}

var media = map[string]medium{
	"CBOR": {encode: EncodeResult, decode: DecodeResult, fromTree: func(t tree) []byte { return zip(must(cbor.Marshal(t))) },
		toTree: func(data []byte) (t tree) {
			must(0, must(cbor.DecOptions{DefaultMapType: reflect.TypeFor[tree]()}.DecMode()).Unmarshal(unzip(data), &t))
			return t
		}},
	"JSON": {encode: EncodeResultJSON, decode: DecodeResultJSON, fromTree: func(t tree) []byte { return must(json.Marshal(t)) },
		toTree: func(data []byte) (t tree) {
			d := json.NewDecoder(bytes.NewReader(data))
			d.UseNumber()
			must(0, d.Decode(&t))
			return t
		}},
}

// at walks down a tree by keys and indices.
func at(node any, path ...any) tree {
	for _, step := range path {
		if i, ok := step.(int); ok {
			node = node.([]any)[i]
		} else {
			node = node.(tree)[step.(string)]
		}
	}
	return node.(tree)
}

// laterResult has one of each thing that the first release lacks, between things that it has.
func laterResult() DeviceResult {
	r := must(DecodeResult(must(EncodeResult(firstResult()))))
	good, bad := r.Modes[0], r.Modes[1]
	named := func(m probes.Result, instruction string) probes.Result {
		m.Instruction = instruction
		return m
	}
	partial, consistent, odd := named(bad, "partial"), named(good, "consistent"), named(good, "odd")
	partial.Partial = &probes.Partial{HoldsFor: "finite operands", Vectors: 10, Twin: bad.Twin,
		Features: map[string]probes.Feature{probes.BlockSize: {Value: 4, Certainty: probes.Exact}},
		Causes:   []probes.Cause{{Text: "0 × ∞ gives 0", Evidence: []probes.Evidence{bad.Verification.Counterexample.Evidence}}}}
	consistent.Verification.Status = probes.Consistent
	odd.Twin = new(*good.Twin)
	odd.Twin.Rounding = mma.ToOdd
	bare := func(instruction string, in mma.Format, v mma.Variant) probes.Result {
		return probes.Result{Mode: mma.Mode{Instruction: instruction, In: in, Out: mma.FP32, K: 32}, Variant: v,
			Features: map[string]probes.Feature{}, Verification: probes.Verification{Status: probes.Unexplained}}
	}
	scaled := bare("scaled", mma.E4M3, mma.Variant{Scale: mma.UE8M0, ScaleBlock: 32})
	scaled.Verification.Counterexample = &probes.Counterexample{Evidence: probes.Evidence{
		A: []probes.Bits{1}, B: []probes.Bits{1}, SA: []probes.Bits{127}, SB: []probes.Bits{1}}}
	mixed, sparse := bare("mixed", mma.E4M3, mma.Variant{InB: mma.E5M2}), bare("sparse", mma.FP16, mma.Variant{Sparse: mma.TwoOfFour})
	r.Modes = []probes.Result{partial, good, consistent, odd, bare("fnuz", mma.E4M3FNUZ, mma.Variant{}), bad, mixed, scaled, sparse}
	r.Dots = append([]Dots{{Mode: mixed.Mode, Variant: mixed.Variant, D: []probes.Bits{1}}}, r.Dots...)
	r.Skipped = append(r.Skipped, Skipped{Mode: sparse.Mode, Variant: sparse.Variant, Reason: "needs a newer driver"})
	return r
}

// firstResult is what the first release wrote.
func firstResult() DeviceResult {
	return must(DecodeResult(must(os.ReadFile("testdata/v1/device-result.zz"))))
}

func TestLaterThingsTravelApart(t *testing.T) {
	want := laterResult()
	for name, m := range media {
		data := must(m.encode(want))
		if got, err := m.decode(data); err != nil || !bytes.Equal(must(json.Marshal(got)), must(json.Marshal(want))) {
			t.Errorf("%s: the result changed on its way: %v, %v", name, err, got.LeftOut)
		}
		seen := m.toTree(data)
		delete(seen, "more")
		for _, word := range strings.Fields(`"partial": "status":"consistent" to_odd fnuz in_b scale sparse "sa"`) {
			if bytes.Contains(must(json.Marshal(seen)), []byte(word)) {
				t.Errorf("%s: the first release would meet %s", name, word)
			}
		}
		var told []string
		for _, list := range []string{"modes", "skipped"} {
			for i := range seen[list].([]any) {
				told = append(told, at(seen, list, i)["instruction"].(string))
			}
		}
		if want := []string{"partial", want.Modes[1].Instruction, want.Modes[5].Instruction, "consistent", "odd", sampleMode.Instruction}; !slices.Equal(told, want) {
			t.Errorf("%s: the first release is told of %v, want %v", name, told, want)
		}
	}
}

func TestTheFirstReleaseIsNotToldThatNothingRan(t *testing.T) {
	r := laterResult()
	r.Modes, r.Dots, r.Skipped, r.Unmatched = r.Modes[6:], nil, nil, ""
	for name, m := range media {
		data := must(m.encode(r))
		if told := m.toTree(data)["unmatched"]; told != standInReason || must(m.decode(data)).Unmatched != "" {
			t.Errorf("%s: it is told %q", name, told)
		}
	}
}

func TestTodaysModesStayWhereTheFirstReleaseReadsThem(t *testing.T) {
	r := sampleResult()
	r.Modes = []probes.Result{r.Modes[0], r.Modes[2]}
	if w := split(r); len(w.More) > 0 {
		t.Errorf("%s has moved: a field that every result has must be one that the first release can do without", w.More[0].Label)
	}
}

func TestTheFutureCostsOnlyItsOwnMode(t *testing.T) {
	const good, odd = "wmma.m16n16k16 fp16→fp32", "odd fp16→fp32"
	first, later := []any{"modes", 1}, []any{"more", 2, "mode"}
	whole := laterResult()
	for _, c := range []struct {
		entry, path []any
		key         string
		value       any
		what, why   string
		lost        int
	}{
		{first, []any{"twin"}, "dither", true, good, `"twin.dither"`, 1},
		{first, []any{"twin"}, "rounding", "stochastic", good, "stochastic", 1},
		{first, []any{"twin"}, "overflow", "wrap", good, "wrap", 1},
		{first, []any{"verification"}, "status", "proved", good, "proved", 1},
		{first, []any{"features", "block_size"}, "certainty", "at_most", good, "at_most", 1},
		{first, nil, "in", "e6m9", "wmma.m16n16k16 e6m9→fp32", `unknown format "e6m9"`, 1},
		{first, nil, "k", "many", good, "", 1},
		{first, nil, "joules", 3, "a part of " + good, `"joules"`, 0},
		{later, nil, "in_c", "fp16", odd, `"in_c"`, 1},
		{later, []any{"twin"}, "dither", tree{"bits": 2}, odd, `"twin.dither"`, 1},
		{later, []any{"twin"}, "extra_bits", 1000, odd, "extra bits", 1},
		{later, []any{"features", "block_size", "evidence", 0}, "sc", []any{}, odd, "evidence.sc", 1},
		{later, nil, "scale", "ue5m3", odd, "ue5m3", 1},
		{[]any{"more", 0, "mode"}, []any{"partial", "twin"}, "dither", true, "partial tf32→fp32", "partial.twin.dither", 0}, // it stays unexplained
		{nil, nil, "tensors", []any{1}, `the list "tensors"`, "does not know", 0},
	} {
		for name, m := range media {
			future := m.toTree(must(m.encode(whole)))
			at(future, slices.Concat(c.entry, c.path)...)[c.key] = c.value
			got, err := m.decode(m.fromTree(future))
			if err != nil || len(got.LeftOut) != 1 || got.LeftOut[0].What != c.what || !strings.Contains(got.LeftOut[0].Reason, c.why) ||
				len(got.Modes) != len(whole.Modes)-c.lost || len(got.Dots) != 2 || len(got.Skipped) != 2 {
				t.Errorf("%s, %s: %v, %d modes, left out %v", name, c.key, err, len(got.Modes), got.LeftOut)
			} else if again := must(m.decode(must(m.encode(got)))); !slices.Equal(again.LeftOut, got.LeftOut) || len(again.Modes) != len(got.Modes) {
				t.Errorf("%s, %s: storing it again leaves out %v", name, c.key, again.LeftOut)
			}
		}
	}
}

func TestAnEntryOfAFutureKindIsNamed(t *testing.T) {
	for name, m := range media {
		future := m.toTree(must(m.encode(firstResult())))
		future["more"], future["mood"] = []any{tree{"label": "conv fp16→fp32", "at": 0, "convolution": tree{}}}, "good"
		if got := must(m.decode(m.fromTree(future))); len(got.Modes) != 3 || len(got.LeftOut) != 1 || got.LeftOut[0].What != "conv fp16→fp32" {
			t.Errorf("%s: %d modes, left out %v", name, len(got.Modes), got.LeftOut)
		}
	}
}

func TestJobsOfOtherReleases(t *testing.T) {
	job := Job{ID: "j"}
	job.SetFilter(must(mma.ParseInputs("nvfp4")))
	data := must(encodeMessage(Message{Version: Version, To: recipient, Job: &job}))
	var first Message // as the first release decodes it
	if err := decode(data, &first); err != nil || first.Job != nil {
		t.Errorf("the first release would run %v: %v", first.Job, err)
	}
	if got, err := decodeMessage(data, recipient); err != nil || got.Job.OpFilter() != job.OpFilter() {
		t.Errorf("got %v: %v", got.Job, err)
	}
	future := envelope{Message{Version: Version, To: recipient}, &demand{[]string{"e6m9"}, must(encoding.Marshal(Job{ID: "j"}))}}
	_, err := decodeMessage(must(encoding.Marshal(future)), recipient)
	wantError(t, err, "needs e6m9")
	if job.Unable(nil) == "" || job.Unable(Abilities()) != "" || (Job{Filter: mma.Filter{In: mma.E4M3}}).Unable(nil) != "" {
		t.Error("abilities do not decide who gets a job")
	}
}
