package execunit

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func TestTheDocumentedExchange(t *testing.T) {
	g, err := parseGreeting([]byte("\ufeff" + exampleGreeting))
	if want := (mma.Mode{Instruction: "dot", In: mma.FP16, Out: mma.FP32, K: 2}); err != nil || g.name != "my-npu" || g.modes[0] != (mma.Op{Mode: want}) {
		t.Errorf("got %+v, %v", g, err)
	}
	if got := string(encodeRequest(0, mma.ScaledBatch{Batch: oneVector})); got != `{"mode":0,"a":[[15360,15360]],"b":[[15360,15360]],"c":[0]}`+"\n" {
		t.Errorf("request %s", got)
	}
	d, err := parseReply([]byte(`{"d": [ 18446744073709551615 , 9007199254740993], "cycles": 4}`), mma.FP64, 2)
	if err != nil || !slices.Equal(d, []uint64{math.MaxUint64, 1<<53 + 1}) {
		t.Errorf("got %v, %v", d, err)
	}
}

func withFields(fields string) string {
	return strings.Replace(exampleGreeting, "2}", "4, "+fields+"}", 1)
}

func TestMixedScaledAndSparseModes(t *testing.T) {
	for fields, want := range map[string]mma.Variant{
		`"in_b": "bf16", "sparse": "2:4"`:             {InB: mma.BF16, Sparse: mma.TwoOfFour},
		`"scale": "ue8m0", "scale_block": 2`:          {Scale: mma.UE8M0, ScaleBlock: 2},
		`"in_b": "fp16", "scale": 1, "sparse": false`: {},
	} {
		if g, err := parseGreeting([]byte(withFields(fields))); err != nil || g.modes[0].Variant != want {
			t.Errorf("%s gave %+v, %v", fields, g, err)
		}
	}
	batch := mma.ScaledBatch{Batch: mma.Batch{K: 2, A: []uint64{1, 2, 3, 4}, B: []uint64{5, 6, 7, 8}, C: []uint64{9, 0}}}
	batch.SA, batch.SB = []uint64{126, 127}, []uint64{128, 129}
	const want = `{"mode":1,"a":[[1,2],[3,4]],"b":[[5,6],[7,8]],"sa":[[126],[127]],"sb":[[128],[129]],"c":[9,0]}` + "\n"
	if got := string(encodeRequest(1, batch)); got != want {
		t.Errorf("request %s", got)
	}
}

var badGreetings = map[string]string{
	`[]`:                          "not a JSON object",
	`null`:                        "0 modes",
	`{"name": 7}`:                 `"name" must be a string`,
	`{"name": "x", "modes": {}}`:  `"modes" must be a list`,
	`{"name": "x", "modes": [1]}`: "must be an object",
	`{"name": "x", "modes": [` + strings.Repeat("{},", maxModes) + `{}]}`: "257 modes",

	strings.Replace(exampleGreeting, "my-npu", " ", 1):                            "needs a name",
	strings.Replace(exampleGreeting, "fp16", "int8", 1):                           "use one of fp64",
	strings.Replace(exampleGreeting, `"fp16"`, "4", 1):                            `"in" must be a string`,
	strings.Replace(exampleGreeting, `"out"`, `"to"`, 1):                          "needs an input and an output format",
	strings.Replace(exampleGreeting, `"dot"`, `""`, 1):                            "name of its instruction",
	strings.Replace(exampleGreeting, "dot", strings.Repeat("x", 9000), 1):         "at most 64 bytes",
	strings.Replace(exampleGreeting, "2}", "0}", 1):                               "k must be 1 to 256",
	strings.Replace(exampleGreeting, "2}", "1000000000}", 1):                      "k is at most 65536",
	strings.Replace(exampleGreeting, "2}", "2.5}", 1):                             `"k" must be a whole number`,
	strings.Replace(hello, `"double", "out": "fp64"`, `"half", "out": "fp32"`, 1): "mode 0 has the same",

	withFields(`"scale": "ue8m0"`):                     "a scale block that divides k",
	withFields(`"scale": "fp8", "scale_block": 2`):     "use ue8m0 or ue4m3",
	withFields(`"scale": "ue8m0", "scale_block": "2"`): `"scale_block" must be a whole number`,
	withFields(`"sparse": true`):                       `such as "2:4"`,
	withFields(`"sparse": "4:8"`):                      "groups divide k = 4",
}

var badReplies = map[string]string{
	`{}`:                                   `has no "d"`,
	`{"d": null}`:                          `has no "d"`,
	`{"d": 1}`:                             `"d" must be a list`,
	`{"d": []}`:                            "returned 0 for 1",
	`{"d": [null]}`:                        "unsigned integer",
	`{"d": [-1]}`:                          "unsigned integer",
	`{"d": [1e3]}`:                         "unsigned integer",
	`{"d": ["0x3c00"]}`:                    "unsigned integer",
	`{"d": [[1]]}`:                         "unsigned integer",
	`{"d": [NaN]}`:                         "not a JSON object",
	`{"d": [1]} {"d": [1]}`:                "not a JSON object",
	`{"d": [65536]}`:                       "does not fit the 16 bits",
	`{"d": [18446744073709551616]}`:        "does not fit",
	`{"d": [1], "error": "hot"}`:           "hot",
	`{"error": "\u001b[2J"}`:               `\x1b[2J`,
	`{"d": ` + strings.Repeat("[", 20_000): "not a JSON object",
}

func TestNonsense(t *testing.T) {
	for line, want := range badGreetings {
		_, err := parseGreeting([]byte(line))
		wantError(t, err, want)
	}
	for line, want := range badReplies {
		_, err := parseReply([]byte(line), mma.FP16, 1)
		wantError(t, err, want)
	}
}

func FuzzLine(f *testing.F) {
	for _, lines := range []map[string]string{badGreetings, badReplies, {hello: "", `{"d": [15360]}`: ""}} {
		for line := range lines {
			f.Add([]byte(line[:min(len(line), 300)]))
		}
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		g, err := parseGreeting(line)
		wantError(t, err)
		if err == nil && (g.name == "" || len(g.modes) == 0 || slices.ContainsFunc(g.modes, func(m mma.Op) bool { return m.Validate() != nil })) {
			t.Errorf("accepted %+v", g)
		}
		d, err := parseReply(line, mma.FP16, 1)
		wantError(t, err)
		var plain struct{ D []uint16 }
		_ = json.Unmarshal([]byte(strings.TrimPrefix(string(line), "\ufeff")), &plain)
		if err == nil && (len(d) != 1 || len(plain.D) != 1 || d[0] != uint64(plain.D[0])) {
			t.Errorf("read %v, where encoding/json reads %v", d, plain.D)
		}
	})
}
