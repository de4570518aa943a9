package dot

import (
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// recorded returns what a user would ask for to run a file named GPU_INSTRUCTION_IN_OUT: a bare family name where
// that can tell, and no scale block.
func recorded(t *testing.T, name string) (gpu string, filter mma.OpFilter) {
	t.Helper()
	parts := strings.Split(name, "_")
	filter, err := mma.ParseInputs(parts[2])
	if err == nil {
		filter.Out, err = mma.ParseFormat(parts[3])
	}
	if err != nil {
		t.Fatal(err)
	}
	switch filter.Instruction = strings.FieldsFunc(parts[1], func(r rune) bool { return r == '.' || r == '-' })[0]; {
	case parts[1] == "mma-k16":
		filter.Instruction = "mma.m16n8k16"
	case parts[1] == "f8f6f4":
		filter.Instruction = "mma.m16n8k32.f8f6f4"
	case strings.Contains(parts[1], "nvf4"):
		filter.Scale = mma.UE4M3
	case strings.Contains(parts[1], "mxf"):
		filter.Scale = mma.UE8M0
	}
	if filter.Scale != 0 && filter.Instruction != "tcgen05" {
		filter.Instruction = "mma"
	}
	return parts[0], filter
}

func TestEveryRowOfAMDAndOfNewerInstructionsMatches(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Shared(t, "captures"), "*", "*.csv.gz"))
	if err != nil {
		t.Fatal(err)
	}
	rows, claimed := 0, map[string]bool{}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".csv.gz")
		name, published := strings.CutPrefix(name, "paper_") // results that a paper reports, and no recording
		id, filter := recorded(t, name)
		target, err := Open(t.Context(), "sim:"+id, filter)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		file, err := vectorfile.Open(t.Context(), path, nil, target.Op)
		if err != nil {
			t.Fatal(err)
		}
		s, err := Run(t.Context(), target, file, io.Discard, Options{})
		file.Close()
		if err != nil || s.Mismatches > 0 {
			t.Errorf("%s on %v: %v, %v", name, target.Op, s, err)
		}
		gpu, _ := twin.Lookup(id)
		if e, _ := gpu.EntryOp(target.Op); (e.Basis == twin.Captures) == published {
			t.Errorf("%s: the entry for %v says that it rests on %s", name, target.Op, e.Basis)
		}
		rows, claimed[strings.Replace(id, "5070ti", "5090", 1)+target.Op.String()] = rows+s.Compared, true
	}
	if rows != 34340 {
		t.Errorf("compared %d rows", rows)
	}
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.All() {
			if e.Basis == twin.Captures && !strings.Contains(e.Source, "Khattak") && !claimed[gpu.ID+e.Op().String()] {
				t.Errorf("no file bears out the claim of %s in %v", gpu.ID, e.Op())
			}
		}
	}
}

func TestAFamilyTakesTheLengthOfTheFile(t *testing.T) {
	// The sum underflows to −0, which a further step of zeros would make +0.
	const file = "a1,a2,a3,a4,b1,b2,b3,b4,c\n-0x1.8p-63,0,0,0,0x1p-63,0,0,0,0x1p-126\n"
	for instruction, want := range map[string]string{"mfma": "0x80000000", "mfma.k16": "0x00000000"} {
		target, err := Open(t.Context(), "sim:mi250x", mma.OpFilter{Filter: mma.Filter{In: mma.BF16, Instruction: instruction}})
		if err != nil {
			t.Fatal(err)
		}
		if d, _, err := runJSON(t, target, file, false); err != nil || d.Results[0].Bits != want {
			t.Errorf("%s ran as %v and gave %+v, %v", instruction, target.Op, d, err)
		}
	}
}

func TestExplainAppliesTheScales(t *testing.T) {
	filter, _ := mma.ParseInputs("nvfp4")
	target, err := Open(t.Context(), "sim:b200", filter)
	if err != nil {
		t.Fatal(err)
	}
	d, s, err := runJSON(t, target, "a1,b1,sa1,sb1,c\n1.5,2,0.5,8,4\n", true)
	if r := d.Results[0]; err != nil || s.Unexplained != 0 || r.Value != "16" || !strings.Contains(r.Explanation, "Exact:  16") {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestADefaultThatLibrariesDoNotUseSaysSo(t *testing.T) {
	for instruction, advised := range map[string]bool{"": true, "mma": false} {
		target, err := Open(t.Context(), "sim:h100", mma.OpFilter{Filter: mma.Filter{In: mma.E4M3, Out: mma.FP32, Instruction: instruction}})
		if err != nil {
			t.Fatal(err)
		}
		for _, json := range []bool{false, true} {
			var out strings.Builder
			_, err := run(t, target, counting(1), &out, Options{JSON: json})
			if err != nil || strings.Contains(out.String(), "which libraries use: choose it with --instruction wgmma") != advised {
				t.Errorf("with instruction %q: %v\n%s", instruction, err, &out)
			}
		}
	}
}
