package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

type dotOutput struct {
	Simulated            bool
	Results              []struct{ Bits, Value, Explanation string }
	Compared, Mismatches int
}

func dotJSON(t *testing.T, stdin string, args ...string) (output dotOutput) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	root := newRoot()
	root.SetArgs(append([]string{"dot", "--format", "json"}, args...))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	if err := root.ExecuteContext(t.Context()); err != nil || stderr.Len() > 0 {
		t.Fatalf("dot %v: %v\n%s", args, err, &stderr)
	}
	if err := json.Unmarshal(stdout.Bytes(), &output); err != nil {
		t.Fatal(err)
	}
	return output
}

func TestDotReproducesEveryCapture(t *testing.T) {
	testenv.Long(t)
	rows := 0
	for _, c := range testenv.Captures(t) {
		got := dotJSON(t, "", "--device", "sim:"+c.GPU, "--instruction", c.Filter.Instruction, "--in", c.Filter.In.String(),
			"--out", c.Filter.Out.String(), testenv.Shared(t, filepath.Join("captures", c.Name+".csv.gz")))
		if !got.Simulated || got.Mismatches != 0 || got.Compared != len(c.D) || len(got.Results) != len(c.D) {
			t.Fatalf("%s: %d results, %d compared, %d mismatches", c.Name, len(got.Results), got.Compared, got.Mismatches)
		}
		for i, r := range got.Results {
			if want := c.Filter.Out.Hex(c.D[i]); r.Bits != want {
				t.Fatalf("%s: result %d is %s, want %s", c.Name, i, r.Bits, want)
			}
		}
		rows += len(c.D)
	}
	if rows != 120_000 {
		t.Errorf("ran %d rows", rows)
	}
}

// pythonExample writes out the unit that docs/units.md shows.
func pythonExample(t *testing.T) string {
	t.Helper()
	testenv.Tool(t, "python3")
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "units.md"))
	_, script, _ := strings.Cut(string(page), "```python\n")
	script, _, _ = strings.Cut(script, "```")
	path := filepath.Join(t.TempDir(), "my npu.py")
	if err == nil {
		err = os.WriteFile(path, []byte(script), 0o700)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func goExample(t *testing.T) string {
	t.Helper()
	path, err := testenv.Build(t.TempDir(), "./examples/unit")
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDotOnTheExampleUnits(t *testing.T) {
	t.Setenv("TCPROBE_EXEC_TIMEOUT", "5m")
	// The first row needs several instructions. In the second, each tie is rounded away on its own.
	const file = "a1,a2,a3,a4,a5,b1,b2,b3,b4,b5,c\n1,2,3,4,5,1,1,1,1,2,0.5\n0x1p-12,0x1p-12,,,,0x1p-12,0x1p-12,,,,1\n"
	for name, example := range map[string]func(*testing.T) string{"Go": goExample, "Python": pythonExample} {
		t.Run(name, func(t *testing.T) {
			got := dotJSON(t, file, "--device", "exec:"+example(t), "-")
			if r := got.Results; !got.Simulated || len(r) != 2 || r[0].Value != "20.5" || r[1].Bits != "0x3f800000" {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestDotExplainsADeviceThroughItsTwin(t *testing.T) {
	t.Setenv("TCPROBE_EXEC_TIMEOUT", "5m")
	got := dotJSON(t, "a1,b1,c\n0x1.8p-12,0x1p-12,1\n", "--device", "exec:"+goExample(t), "--explain", "-")
	if r := got.Results[0]; r.Bits != "0x3f800001" || !strings.Contains(r.Explanation, "nearest") {
		t.Errorf("got %+v", r)
	}
}
