package twin_test

import (
	"cmp"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func entry(t testing.TB, id string, filter mma.Filter) twin.Entry {
	t.Helper()
	gpu, err := twin.Lookup(id)
	if err != nil {
		t.Fatal(err)
	}
	mode, err := filter.Pick(gpu.Modes())
	if err != nil {
		t.Fatal(err)
	}
	e, _ := gpu.Entry(mode)
	return e
}

func TestEveryCapturedRowMatches(t *testing.T) {
	rows, files := 0, 0
	for _, c := range testenv.Captures(t) {
		e := entry(t, c.GPU, c.Filter)
		if e.Basis != twin.Captures {
			t.Errorf("%s: the entry says that it rests on %s", c.Name, e.Basis)
		}
		batch := mma.Batch{K: e.Mode.K}
		for _, v := range c.Vectors {
			batch.Append(v)
		}
		d, err := e.Model.Run(t.Context(), batch)
		if err != nil {
			t.Fatal(err)
		}
		for i, v := range c.Vectors {
			if one := e.Model.Dot(v); one != c.D[i] || d[i] != c.D[i] {
				t.Fatalf("%s row %d: Dot %#x, Run %#x, the GPU gave %#x", c.Name, i+1, one, d[i], c.D[i])
			}
			rows++
		}
		files++
	}
	claimed := 0
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.Entries {
			if e.Basis == twin.Captures && strings.Contains(e.Source, "Khattak") {
				claimed++
			}
		}
	}
	if rows != 120_000 || claimed != files {
		t.Errorf("checked %d rows in %d files, and %d entries claim captures", rows, files, claimed)
	}
}

func TestEveryEntryIsValidAndHasASource(t *testing.T) {
	for _, gpu := range twin.Catalogue() {
		seen := map[mma.Op]bool{}
		for i, e := range gpu.All() {
			op := e.Op()
			if err := cmp.Or(e.Model.Validate(), op.Validate()); err != nil || e.Basis == "" || e.Source == "" ||
				e.Model.Op(op.Instruction) != op || seen[op] || op.Plain() != (i < len(gpu.Entries)) {
				t.Errorf("%s %v: %v: %+v", gpu.ID, op, err, e)
			}
			seen[op] = true
		}
	}
}

func TestPublishedCorners(t *testing.T) {
	type row = []uint64
	half := mma.Filter{In: mma.FP16, Out: mma.FP16}
	mixed := mma.Filter{In: mma.FP16, Out: mma.FP32}
	brain := mma.Filter{In: mma.BF16}
	for _, c := range []struct {
		name, gpu string
		filter    mma.Filter
		a, b      row
		c, d      uint64
	}{
		{"fp16 floor, seen on an RTX 3060", "rtx3060", half, row{0x1000, 0x0001}, row{0x0400, 0x0004}, 0, 0},
		{"bf16 floor, seen on an RTX 3060", "rtx3060", brain, row{0x1c81, 0x1a7f}, row{0x1b01, 0x1a00}, 0, 0x41},
		{"the lower floor of Hopper keeps 2^-46", "h100", half, row{0x1000, 0x0001}, row{0x0400, 0x0004}, 0, 1},
		{"zero is positive", "v100", mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "mma"},
			row{0x8000, 0x8000, 0x8000, 0x8000}, row{0, 0, 0, 0}, 0x80000000, 0},
		{"underflow is positive", "a100", half, row{0x8001}, row{0x0001}, 0, 0},
		{"infinity times zero", "a100", mixed, row{0x7c00}, row{0}, 0, 0x7fffffff},
		{"opposite infinities", "a100", half, row{0x7c00}, row{0x3c00}, 0xfc00, 0x7fff},
		{"an e4m3 NaN", "ada1000", mma.Filter{In: mma.E4M3, Out: mma.FP32}, row{0xff}, row{0x38}, 0, 0x7fffffff},
		{"overflow while cutting", "a100", brain, row{0xff00}, row{0x4000}, 0, 0xff800000},
		{"cutting stays finite below 2^128", "a100", brain, row{0x7300}, row{0x3f80}, 0x7f7fffff, 0x7f7fffff},
		{"tf32 ignores 13 bits: 1024.5 counts as 1024", "a100", mma.Filter{In: mma.TF32}, row{0x44801000}, row{0x3f800000}, 0, 0x44800000},
		{"no tensor core: c comes last", "a100", mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "mma.m8n8k4"},
			row{0x3c00, 0xbc00}, row{0x3c00, 0x3c00}, 0x00000001, 0x00000001},
		{"a negative underflow, seen on an MI300X", "mi300x", brain, row{0x8001}, row{0x3700}, 0, 0},
		{"the same in the last step", "mi350x", mma.Filter{In: mma.BF16, Instruction: "mfma.k4"}, row{0x8001}, row{0x3700}, 0, 0},
		{"the same in tf32", "mi300x", mma.Filter{In: mma.TF32, Instruction: "mfma.k4"}, row{0x80010000}, row{0x37000000}, 0, 0},
		{"e2m1: 6 × 6 + 0.5 × 0.5", "rtx5090", mma.Filter{In: mma.E2M1, Out: mma.FP16}, row{7, 1}, row{7, 1}, 0, 0x5088},
	} {
		if got := entry(t, c.gpu, c.filter).Model.Dot(mma.Vector{A: c.a, B: c.b, C: c.c}); got != c.d {
			t.Errorf("%s: got %#x, want %#x", c.name, got, c.d)
		}
	}
}
