package mma_test

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// aroundEveryNumber returns each number of a format, each tie, the float32 numbers beside those, and some beyond the
// range. They are all float32 numbers, since ml_dtypes may round through that type.
func aroundEveryNumber(f mma.Format) (values []uint64) {
	add := func(x float64) {
		for _, y := range []float32{math.Nextafter32(float32(x), 0), float32(x), math.Nextafter32(float32(x), float32(math.Inf(1)))} {
			values = append(values, math.Float64bits(float64(y)), math.Float64bits(-float64(y)))
		}
	}
	for bits := range f.Largest() + 1 {
		x, exponent := f.Float(bits), f.Decode(bits).Exponent
		add(x)
		add(x + math.Ldexp(1, exponent-f.Precision()))
	}
	for _, factor := range []float64{1.03, 1.1, 1.25, 1.5, 1.9, 2, 1000, math.Inf(1)} {
		add(factor * f.Float(f.Largest()))
	}
	return values
}

func TestFormatsAgreeWithGfloatAndMLDtypes(t *testing.T) {
	python := os.Getenv("TCPROBE_PYTHON")
	if python == "" {
		testenv.Skip(t, "needs TCPROBE_PYTHON, a Python with gfloat and ml_dtypes")
	}
	formats := slices.DeleteFunc(mma.Formats(), func(f mma.Format) bool { return f.Bits() > 16 })
	var requests []map[string]any
	for _, f := range formats {
		requests = append(requests, map[string]any{"name": f, "array_type": f.ArrayType(), "bits": f.Bits(), "values": aroundEveryNumber(f)})
	}
	input, err := json.Marshal(requests)
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(python, "testdata/peers.py")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), os.Stderr
	out, err := cmd.Output()
	var answers []map[string]struct{ Decoded, Rounded []uint64 }
	if err != nil || json.Unmarshal(out, &answers) != nil || len(answers) != len(formats) {
		t.Fatalf("%v: %.200s", err, out)
	}
	same := func(x float64, bits uint64) bool {
		return math.Float64bits(x) == bits || math.IsNaN(x) && math.IsNaN(math.Float64frombits(bits))
	}
	for i, f := range formats {
		if len(answers[i]) == 0 {
			t.Errorf("neither library has %v", f)
		}
		for peer, answer := range answers[i] {
			for pattern := range uint64(1) << f.Bits() {
				if want := answer.Decoded[pattern]; !same(f.Float(pattern), want) {
					t.Fatalf("%#x is %v in %v, and %v for %s", pattern, f.Float(pattern), f, math.Float64frombits(want), peer)
				}
			}
			for j, value := range aroundEveryNumber(f) {
				x, want := math.Float64frombits(value), math.Float64frombits(answer.Rounded[j])
				// Where a format has no infinity, the peers overflow to its NaN, or saturate if it has none.
				got, ok := f.Round(x)
				overflows := math.IsNaN(want) || !f.HasNaN() && math.Abs(x) > math.Abs(want) && math.Abs(want) == f.Float(f.Largest())
				if ok && !same(f.Float(got), answer.Rounded[j]) || !ok && !overflows {
					t.Fatalf("%v rounds %x to %v (%v), and %s to %v", f, x, f.Float(got), ok, peer, want)
				}
			}
		}
	}
}
