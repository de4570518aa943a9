package dot

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/mma"
)

// v100 stands for a device whose twin is known.
func v100(t *testing.T) *Target {
	t.Helper()
	filter := mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "wmma"}
	target, err := Open(t.Context(), "sim:v100", mma.OpFilter{Filter: filter})
	if err != nil {
		t.Fatal(err)
	}
	target.isTwin = false
	return target
}

func run(t *testing.T, target *Target, file string, w io.Writer, options Options) (Summary, error) {
	t.Helper()
	r, err := vectorfile.Open(t.Context(), "-", strings.NewReader(file), target.Op)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	return Run(t.Context(), target, r, w, options)
}

type document struct {
	Results  []struct{ Bits, Value, Explanation string }
	Compared *int
	Error    string
}

func runJSON(t *testing.T, target *Target, file string, explain bool) (d document, s Summary, err error) {
	t.Helper()
	var out strings.Builder
	s, err = run(t, target, file, &out, Options{JSON: true, Explain: explain})
	if err := json.Unmarshal([]byte(out.String()), &d); err != nil {
		t.Fatal(err)
	}
	return d, s, err
}

func counting(rows int) string {
	var file strings.Builder
	file.WriteString("a1,b1,c\n")
	for i := range rows {
		fmt.Fprintf(&file, "1,1,%d\n", i)
	}
	return file.String()
}

func TestRowsKeepTheirOrderAcrossChunks(t *testing.T) {
	for _, rows := range []int{chunkRows, 2*chunkRows + 1} {
		d, _, err := runJSON(t, v100(t), counting(rows), false)
		if err != nil || len(d.Results) != rows {
			t.Fatalf("%d results, %v", len(d.Results), err)
		}
		for i, r := range d.Results {
			if r.Value != fmt.Sprint(i+1) {
				t.Fatalf("result %d is %s", i, r.Value)
			}
		}
	}
}

func TestALateErrorEndsTheOutputOpenly(t *testing.T) {
	file := counting(chunkRows) + "1,\"x\"\"\",1\n"
	d, _, err := runJSON(t, v100(t), file, false)
	if err == nil || d.Error != err.Error() || d.Compared != nil || len(d.Results) != chunkRows {
		t.Errorf("error %v; the document has %d results and the error %q", err, len(d.Results), d.Error)
	}
	var out strings.Builder
	if _, err := run(t, v100(t), file, &out, Options{}); err == nil || !strings.HasSuffix(out.String(), "incomplete\n") {
		t.Errorf("error %v, or the text does not mention it", err)
	}

	target := v100(t)
	target.Close = func() error { return errors.New("answered twice") }
	if d, _, err := runJSON(t, target, counting(1), false); err == nil || d.Error != "answered twice" {
		t.Errorf("error %v, document %+v", err, d)
	}
}

func TestAFailedWriteIsAnError(t *testing.T) {
	r, w := io.Pipe()
	r.CloseWithError(errors.New("disk full"))
	if _, err := run(t, v100(t), counting(1), w, Options{}); err == nil || !strings.Contains(err.Error(), "cannot write the results: disk full") {
		t.Errorf("got %v", err)
	}
}

func TestNaNsAreCompared(t *testing.T) {
	const file = "a1,b1,c,d\ninf,0,0,nan\ninf,0,0,0x7fffffff\ninf,0,0,0x7fc00000\n1,1,0,nan\n"
	target := v100(t)
	if _, s, err := runJSON(t, target, file, false); err != nil || s.Mismatches != 2 || s.FirstMismatch != 4 {
		t.Errorf("on a device: %+v, %v", s, err)
	}
	target.isTwin, target.model.NaN = true, 0
	if _, s, err := runJSON(t, target, file, false); err != nil || s.Mismatches != 1 || s.FirstMismatch != 5 {
		t.Errorf("on a twin that does not know its NaN: %+v, %v", s, err)
	}
}

func TestExplainFollowsTheChain(t *testing.T) {
	var file strings.Builder
	for i := range 17 {
		fmt.Fprintf(&file, "a%d,b%[1]d,", i+1)
	}
	file.WriteString("c\n" + strings.Repeat("1,2,", 17) + "1\n")
	d, _, err := runJSON(t, v100(t), file.String(), true)
	if r := d.Results[0]; err != nil || r.Value != "35" || !strings.Contains(r.Explanation, "Instruction 2 of 2 takes products 17 to 17") {
		t.Errorf("got %+v, %v", r, err)
	}
}

// flipped is a device with a bad lowest bit.
type flipped struct{ mma.Unit }

func (f flipped) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	d, err := f.Unit.Run(ctx, mode, batch)
	d[0] ^= 1
	return d, err
}

func TestExplainDrawsOnlyWhatTheDeviceDid(t *testing.T) {
	target := v100(t)
	target.unit = flipped{target.unit}
	d, s, err := runJSON(t, target, counting(2), true)
	if r := d.Results[0]; err != nil || s.Unexplained != 1 || r.Bits != "0x3f800001" || !strings.Contains(r.Explanation, "does not explain") {
		t.Errorf("got %+v, %+v, %v", r, s, err)
	}

	target.model = nil
	if _, err := run(t, target, counting(1), io.Discard, Options{Explain: true}); err == nil || !strings.Contains(err.Error(), "verified twin") {
		t.Errorf("got %v", err)
	}
}
