package protocol

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/mma"
)

// Made-up types with a remark in each kind of place.
type (
	leaf struct {
		Value int        `json:"value"`
		Note  string     `json:"note,omitempty" wire:"remark"`
		Word  mma.Format `json:"word,omitempty" wire:"remark"`
	}
	Embedded struct {
		Asked []string `json:"asked,omitempty" wire:"remark"`
	}
	branch struct {
		Embedded
		Leaf    leaf            `json:"leaf"`
		Pointer *leaf           `json:"pointer,omitempty"`
		List    []leaf          `json:"list,omitempty"`
		Pair    [2]leaf         `json:"pair"`
		Map     map[string]leaf `json:"map,omitempty"`
		Whole   *leaf           `json:"whole,omitempty" wire:"remark"`
		Next    *branch         `json:"next,omitempty"`
	}
)

func TestRemarksLeaveAndReturnAtAnyDepth(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	aLeaf := func() leaf {
		return leaf{random.IntN(3), []string{"", "said"}[random.IntN(2)], []mma.Format{0, mma.BF16}[random.IntN(2)]}
	}
	aBranch := func() branch {
		return branch{Embedded{[]string{"said"}}, aLeaf(), new(aLeaf()), []leaf{aLeaf(), aLeaf(), aLeaf()}, [2]leaf{aLeaf(), aLeaf()},
			map[string]leaf{"x": aLeaf(), "y": aLeaf()}, &leaf{Note: "said"}, nil}
	}
	for range 100 {
		want := aBranch()
		want.Next = new(aBranch())
		before := must(json.Marshal(want))
		bare, remark := takeRemarks(want)
		if !bytes.Equal(before, must(json.Marshal(want))) {
			t.Fatal("taking the remarks changed the original")
		}
		if left := string(must(json.Marshal(bare))); strings.Contains(left, "said") || strings.Contains(left, "bf16") {
			t.Fatalf("a remark is left in %s", left)
		}
		for c, marshal := range map[*codec]func(any) ([]byte, error){&cborCodec: encoding.Marshal, &jsonCodec: json.Marshal} {
			var got branch
			must(0, c.strict(must(marshal(bare)), &got))
			if c.putRemarks(&got, must(marshal(remark))); !cmp.Equal(want, got) {
				t.Fatal(cmp.Diff(want, got))
			}
		}
	}
}

func TestARemarkSetsNothingElse(t *testing.T) {
	got := branch{List: []leaf{{Value: 1}}, Map: map[string]leaf{"x": {}}}
	jsonCodec.putRemarks(&got, raw(`{"asked": 3, "leaf": {"value": 9, "word": "e9m9", "note": "kept", "mood": 1}, "pointer": {"note": "n"},
		"list": [{"value": 9}, {"note": "n"}], "pair": "both", "map": {"z": {"note": "n"}}}`))
	if want := (branch{Leaf: leaf{Note: "kept"}, List: []leaf{{Value: 1}}, Map: map[string]leaf{"x": {}}}); !cmp.Equal(want, got) {
		t.Error(cmp.Diff(want, got))
	}
}

// fill gives a value to each remark that v has a place for, so that these tests cover any that is added.
func fill(v reflect.Value, inRemark bool) {
	switch v.Kind() {
	case reflect.Pointer:
		if inRemark && v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		if !v.IsNil() {
			fill(v.Elem(), inRemark)
		}
	case reflect.Slice, reflect.Array:
		if inRemark && v.Len() == 0 {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		for i := range v.Len() {
			fill(v.Index(i), inRemark)
		}
	case reflect.Map:
		for key, element := range v.Seq2() {
			element = copyOf(element)
			fill(element, inRemark)
			v.SetMapIndex(key, element)
		}
	case reflect.Struct:
		for _, f := range keyedFields(v.Type()) {
			fill(v.FieldByIndex(f.Index), inRemark || isRemark(f))
		}
	default:
		for _, sample := range []any{true, 1, "a word from a later release"} {
			if x := reflect.ValueOf(sample); inRemark && x.CanConvert(v.Type()) {
				v.Set(x.Convert(v.Type()))
			}
		}
	}
}

// secondResult is what release c2d2551 wrote of a result with one of each thing that it has.
func secondResult() []byte { return must(os.ReadFile("testdata/c2d2551/device-result.zz")) }

func remarkedResult() DeviceResult {
	r := must(DecodeResult(secondResult()))
	fill(reflect.ValueOf(&r).Elem(), false)
	return r
}

// withLaterRemarks adds remarks that no release knows.
func withLaterRemarks(result tree) tree {
	apart, _ := result["remarks"].(tree)
	if apart == nil {
		apart = tree{"modes": []any{nil, tree{"features": tree{"block_size": tree{"joules": 3}}}}, "more": []any{"odd"}, "result": []any{1}}
	}
	apart["tensors"], result["remarks"] = []any{tree{"mood": "good"}}, apart
	return result
}

// A later field that is written when it is zero would make the release leave out every mode that has its struct.
func TestTheSecondReleasesResultIsWrittenAsItWas(t *testing.T) {
	r := must(DecodeResult(secondResult()))
	if toTree := media["CBOR"].toTree; len(r.LeftOut) > 0 || !bytes.Equal(unzip(secondResult()), unzip(must(EncodeResult(r)))) {
		t.Errorf("left out %v; a new field needs omitempty:\n%s", r.LeftOut, cmp.Diff(toTree(secondResult()), toTree(must(EncodeResult(r)))))
	}
}

func TestRemarksTravelApart(t *testing.T) {
	want := remarkedResult()
	for name, m := range media {
		sent := withLaterRemarks(m.toTree(must(m.encode(want))))
		if got, err := m.decode(m.fromTree(sent)); err != nil || !bytes.Equal(must(json.Marshal(got)), must(json.Marshal(want))) {
			t.Errorf("%s: the result changed on its way: %v, %v", name, err, got.LeftOut)
		}
		delete(sent, "remarks")
		if diff := cmp.Diff(m.toTree(must(m.encode(must(DecodeResult(secondResult()))))), sent); diff != "" {
			t.Errorf("%s: a remark changes what older releases read:\n%s", name, diff)
		}
	}
	var memory Summariser
	for _, data := range [][]byte{secondResult(), must(EncodeResult(want)), secondResult()} {
		if diff := cmp.Diff(must(Summarise(must(DecodeResult(data)))).ModeJSON, must(memory.Summarise(data)).ModeJSON); diff != "" {
			t.Errorf("a summary has the remarks of another result:\n%s", diff)
		}
	}
}

// Older releases drop an unknown field beside the lists without a word, so none there may be one that they must understand.
func TestLaterFieldsOfADeviceAreRemarks(t *testing.T) {
	released := strings.Fields(`id name simulated uuid pci compute_capability sms driver os subgroup_size
		version time modes dots skipped error unmatched left_out benchmarks`)
	for _, f := range keyedFields(reflect.TypeFor[DeviceResult]()) {
		if !isRemark(f) && !slices.Contains(released, keyOf(f)) {
			t.Errorf(`%s needs the tag wire:"remark", or a place in the entry of each mode that it bears on`, f.Name)
		}
	}
}

func TestReleasesMeetBothKindsOfAddition(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		program, m := r.Build(t, "testdata/decode/main.go"), media["CBOR"]
		read := func(data []byte) (result DeviceResult) {
			cmd := exec.Command(program)
			cmd.Stdin = bytes.NewReader(data)
			out, err := cmd.CombinedOutput()
			if err != nil || json.Unmarshal(out, &result) != nil {
				t.Fatalf("%v: %.1000s", err, out)
			}
			return result
		}
		want := read(secondResult())
		sent := withLaterRemarks(m.toTree(must(EncodeResult(remarkedResult()))))
		if got := read(m.fromTree(sent)); len(got.LeftOut) > 0 || !bytes.Equal(must(json.Marshal(got)), must(json.Marshal(want))) {
			t.Errorf("remarks change what it reads: %d modes of %d, left out %v", len(got.Modes), len(want.Modes), got.LeftOut)
		}

		// The mode "odd" is in "more", where any field that is not a remark puts its mode.
		at(sent, "more", 2, "mode")["must_be_understood"] = true
		got := read(m.fromTree(sent))
		told := slices.ContainsFunc(got.LeftOut, func(l LeftOut) bool { return l.What == "odd fp16→fp32" })
		if r == release.First {
			told = slices.ContainsFunc(got.Skipped, func(s Skipped) bool { return s.Instruction == "odd" && s.Reason == standInReason })
		}
		if shown := bytes.Contains(must(json.Marshal(got.Modes)), []byte(`"instruction":"odd"`)); shown || !told {
			t.Errorf("a mode that it cannot understand: shown %v, named as left out %v", shown, told)
		}
	})
}
