package protocol

import (
	"bytes"
	"compress/zlib"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

func TestGoldenMessages(t *testing.T) {
	for name, want := range samples() {
		sealed := must(Seal(senderKey, want))[0]
		packet := golden(t, name+".cbor", func() []byte { return sealed })
		got, err := Open(packet, sender, recipient)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
		if !bytes.Equal(sealed, packet) {
			t.Errorf("%s is no longer sealed to the same bytes", name)
		}
	}
}

func TestGoldenToken(t *testing.T) {
	got, err := ParseToken(string(golden(t, "token.txt", func() []byte { return []byte(must(sampleToken.Text()) + "\n") })))
	if diff := cmp.Diff(sampleToken, got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestGoldenResult(t *testing.T) {
	r, err := DecodeResult(golden(t, "device-result.zz", func() []byte { return must(EncodeResult(sampleResult())) }))
	if err != nil {
		t.Fatal(err)
	}
	good, bad := r.Modes[0], r.Modes[1].Verification
	if r.Name != "A100" || !r.Simulated || r.Time.Unix() != 1_800_000_000 || good.Mode != sampleMode ||
		good.Features["block_size"].Text() != "8" || good.Twin.ExtraBits != 1 || good.Verification.Status != probes.Verified ||
		bad.Status != probes.Unexplained || bad.Counterexample == nil || r.Dots[0].D[1] != 0x80000000 {
		t.Errorf("the result reads as %.2000s", must(json.Marshal(r)))
	}
}

func unzip(data []byte) []byte { return must(io.ReadAll(must(zlib.NewReader(bytes.NewReader(data))))) }

// A key that a type gains must reach the schema, even if no sample sets it.
func TestSchemaHasEveryKey(t *testing.T) {
	schema, seen := must(os.ReadFile("tcprobe.cddl")), map[reflect.Type]bool{}
	var visit func(reflect.Type)
	visit = func(typ reflect.Type) {
		switch kind := typ.Kind(); {
		case kind == reflect.Pointer, kind == reflect.Slice, kind == reflect.Array, kind == reflect.Map:
			visit(typ.Elem())
		case kind == reflect.Struct && !seen[typ]:
			seen[typ] = true
			for _, f := range slices.DeleteFunc(keyedFields(typ), isRemark) {
				if visit(f.Type); !regexp.MustCompile(`\b` + keyOf(f) + `"?:`).Match(schema) {
					t.Errorf("tcprobe.cddl lacks the key %q of %v", keyOf(f), typ)
				}
			}
		}
	}
	for _, root := range []any{envelope{}, Token{}, DeviceResult{}, lists[raw]{}, remarks[raw]{}} {
		visit(reflect.TypeOf(root))
	}
}

func TestSchema(t *testing.T) {
	python := os.Getenv("TCPROBE_PYTHON")
	if python == "" {
		testenv.Skip(t, "needs TCPROBE_PYTHON, a Python with pycddl")
	}
	dir := t.TempDir()
	var files []string
	var valid []bool
	add := func(rule string, data []byte, ok bool) {
		path := filepath.Join(dir, rule+"."+strconv.Itoa(len(files)))
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		files, valid = append(files, path), append(valid, ok)
	}
	for _, m := range samples() {
		packet := must(Seal(senderKey, m))[0]
		var signed struct {
			_                  struct{} `cbor:",toarray"`
			Protected          []byte
			Unprotected        any
			Payload, Signature []byte
		}
		if err := cbor.Unmarshal(packet, &signed); err != nil {
			t.Fatal(err)
		}
		add("packet", packet, true)
		add("header", signed.Protected, true)
		add("message", signed.Payload, true)
	}
	add("message", must(encoding.Marshal(Message{Version: 1, To: recipient, Job: &Job{ID: "j"}})), true)
	add("token", must(encoding.Marshal(sampleToken)), true)
	result := unzip(must(EncodeResult(sampleResult())))
	add("device-result", result, true)
	later := laterResult()
	add("device-result", unzip(must(EncodeResult(later))), true)
	for _, entry := range split(later).More {
		add("more", must(encoding.Marshal(entry)), true)
	}
	scaled := Job{ID: "j", Filter: mma.Filter{In: mma.E4M3FNUZ, Out: mma.FP32}, InB: mma.E5M2, Scale: mma.UE8M0, ScaleBlock: 32}
	scaled.Vectors = must(PackScaledVectors([]mma.ScaledVector{
		{Vector: mma.Vector{A: []uint64{1}, B: []uint64{1}}, SA: []uint64{127}, SB: []uint64{127}}}, scaled.OpFilter()))
	add("message", must(encodeMessage(Message{Version: 1, To: recipient, Job: &scaled})), true)
	soak := sampleBenchmark()
	add("device-result", unzip(must(EncodeResult(benchResult(soak)))), true)
	for rule, v := range map[string]any{"benchmark": soak, "fault": soak.Faults[0], "sample": soak.Soak.Samples[0], "job": Job{Bench: &Bench{SoakMs: 1000, MaxCelsius: 80}}} {
		add(rule, must(encoding.Marshal(v)), true)
	}
	add("hello", must(encoding.Marshal(Hello{Abilities: Abilities()})), true)

	// pycddl overlooks an unknown key in a map that is in an array, so such maps are also checked alone.
	hello := samples()["hello"].Hello
	r, _ := takeRemarks(sampleResult())
	for rule, v := range map[string]any{
		"device": hello.Devices[0], "progress": hello.Jobs[0], "dots": r.Dots[0], "skipped": r.Skipped[0],
		"mode-result": r.Modes[0], "paper-test": r.Modes[0].Paper[0], "evidence": r.Modes[0].Features["block_size"].Evidence[0],
		"answer": probes.Answer{D: 1, Count: 2, Places: []string{"SM 17"}},
	} {
		add(rule, must(encoding.Marshal(v)), true)
	}

	for _, f := range mma.Formats() {
		add("format", must(encoding.Marshal(f)), true)
	}

	// The check must be able to fail.
	add("format", must(encoding.Marshal("posit8")), false)
	payload := must(encoding.Marshal(samples()["hello"]))
	for _, key := range []string{"problem", "signature", "busy"} {
		add("message", bytes.Replace(payload, []byte(key), bytes.ToUpper([]byte(key)), 1), false)
	}
	for _, key := range []string{"result_bits", "why", "reruns", "toward_zero"} {
		add("device-result", bytes.ReplaceAll(result, []byte(key), bytes.ToUpper([]byte(key))), false)
	}

	out, err := exec.Command(python, slices.Concat([]string{"testdata/validate.py", "tcprobe.cddl"}, files)...).CombinedOutput()
	verdicts := strings.Split(strings.TrimSpace(string(out)), "\n")
	if err != nil || len(verdicts) != len(files) {
		t.Fatalf("%v\n%s", err, out)
	}
	for i, verdict := range verdicts {
		if (strings.TrimSpace(verdict) == "ok") != valid[i] {
			t.Errorf("%s, which should be valid = %v: %s", filepath.Base(files[i]), valid[i], verdict)
		}
	}
}
