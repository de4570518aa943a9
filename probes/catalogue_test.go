package probes_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// blackBox hides everything of a unit but its results.
type blackBox struct{ mma.Unit }

var probed sync.Map

// probeGPU probes one mode of a simulated GPU, once for all tests.
func probeGPU(t *testing.T, id string, filter mma.Filter) probes.Result {
	t.Helper()
	gpu, err := twin.Lookup(id)
	if err != nil {
		t.Fatal(err)
	}
	mode, err := filter.Pick(gpu.Modes())
	if err != nil {
		t.Fatal(err)
	}
	once, _ := probed.LoadOrStore(fmt.Sprint(id, mode), sync.OnceValues(func() (probes.Result, error) {
		return probes.Probe(context.Background(), blackBox{gpu}, mode, probes.Options{Verify: 5000, Seed: 1})
	}))
	r, err := once.(func() (probes.Result, error))()
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// expect compares features with words such as "block_size=8", "extra_carry_bits≥3" and "overflow=unknown".
func expect(t *testing.T, r probes.Result, words string) {
	t.Helper()
	for word := range strings.FieldsSeq(words) {
		name := word[:strings.IndexAny(word, "=≥")]
		f := r.Features[name]
		got := name + "=" + string(f.Certainty)
		switch f.Certainty {
		case probes.Exact:
			got = name + "=" + f.Text()
		case probes.AtLeast:
			got = name + "≥" + f.Text()
		}
		if got != word {
			t.Errorf("%v: %s (%s), want %s", r.Mode, got, f.Reason, word)
		}
	}
}

func TestTableI(t *testing.T) {
	t.Parallel()
	const shared = `subnormal_in=true subnormal_out=true extra_alignment_bits=1 immediate_normalisation=false
		alignment_rounding=toward_zero block_order=(c+T1)+T2 `
	const truncates = "block_rounding=toward_zero multi_block_rounding=toward_zero "
	for _, id := range []string{"rtx3060", "ada1000"} {
		for filter, want := range map[mma.Filter]string{
			{Instruction: "wmma", In: mma.FP16, Out: mma.FP32}: truncates + "extra_carry_bits≥3 block_size=8",
			{Instruction: "wmma", In: mma.BF16, Out: mma.FP32}: truncates + "extra_carry_bits≥3 block_size=8",
			{Instruction: "wmma", In: mma.TF32, Out: mma.FP32}: truncates + "extra_carry_bits≥2 block_size=4",
			{Instruction: "wmma", In: mma.FP16, Out: mma.FP16}: "block_rounding=nearest_even multi_block_rounding=nearest_even block_size=8",
		} {
			r := probeGPU(t, id, filter)
			expect(t, r, shared+want)
			for _, test := range r.Paper {
				if want := r.Features[test.Feature].Text(); test.Reading != want && (r.Out == mma.FP32 || test.Reading != "") {
					t.Errorf("%s %v: the paper's test of %s reads %q (%s), want %s", id, r.Mode, test.Name, test.Reading, test.Reason, want)
				}
			}
		}
	}
}

func TestKnownGPUs(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		id, instruction string
		in, out         mma.Format
		want            string
	}{
		{"v100", "wmma", mma.FP16, mma.FP32, "block_size=4 extra_alignment_bits=0 extra_carry_bits≥2 block_order=(((c+T1)+T2)+T3)+T4 monotonic=false"},
		{"v100", "wmma", mma.FP16, mma.FP16, "alignment_floor=-19 overflow=infinity nan=0x7fff"},
		{"a100", "wmma", mma.FP16, mma.FP32, `exact_products=true normalised_products=false grouping=contiguous result_bits=24
			alignment_floor=unknown overflow=unknown nan=0x7fffffff zero_sign=positive monotonic=false`},
		{"a100", "wmma", mma.BF16, mma.FP32, "alignment_floor=-132 overflow=infinity zero_sign=positive"},
		{"a100", "wmma", mma.TF32, mma.FP32, "alignment_floor=-132 monotonic=false"},
		{"a100", "mma", mma.FP64, mma.FP64, `block_size=1 immediate_normalisation=true extra_carry_bits=0 block_rounding=nearest_even
			alignment_rounding=not_applicable extra_alignment_bits≥18 exact_products=true zero_sign=ieee monotonic=unknown`},
		{"a100", "mma.m8n8k4", mma.FP16, mma.FP32, "block_size=1 block_order=(((T1+T2)+T3)+T4)+c block_rounding=nearest_even"},
		{"a100", "mma.m8n8k4", mma.FP16, mma.FP16, "block_order=(c+T1)+T2 result_bits=24"},
		{"rtx4090", "mma", mma.E4M3, mma.FP32, "block_size=16 extra_alignment_bits=-10 result_bits=14 block_rounding=toward_zero"},
		{"h100", "wmma", mma.BF16, mma.FP32, "block_size=16 extra_alignment_bits=2 alignment_floor=-133 block_order=not_applicable multi_block_rounding=toward_zero"},
		{"h100", "wgmma", mma.E5M2, mma.FP32, "block_size=32 extra_alignment_bits=-10 result_bits=14"},
		{"h100", "mma", mma.E4M3, mma.FP32, `block_size=16 grouping=interleaved block_order=(T1+T2)+c extra_alignment_bits=2
			block_rounding=toward_zero multi_block_rounding=nearest_even`},
		{"rtx5090", "mma.m16n8k32.f8f6f4", mma.E2M1, mma.FP32, "block_size=32 extra_alignment_bits=2 subnormal_in=true"},
	} {
		expect(t, probeGPU(t, c.id, mma.Filter{Instruction: c.instruction, In: c.in, Out: c.out}), c.want)
	}
}

// distinctEntries lists an entry for each model of the catalogue. Of those that differ only in their pair of formats, and
// have no stages or are as long as CDNA 4's, it keeps the first.
func distinctEntries() (entries []twin.Entry) {
	alike := map[string]bool{}
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.All() {
			kind := fmt.Sprint(e.Model.Out, e.Model.Order, e.Model.Staged(), e.Model.Scale, e.Model.Sparse)
			long := e.Op().Family() == "mfma" && e.Mode.K >= 64
			if (e.Model.InB != 0 && e.Model.Rules == nil || long) && alike[kind] || slices.ContainsFunc(entries, func(x twin.Entry) bool { return x.Model.Equal(e.Model) }) {
				continue
			}
			entries, alike[kind] = append(entries, e), alike[kind] || e.Model.InB != 0 || long
		}
	}
	return entries
}

func TestEveryModeOfTheCatalogueVerifies(t *testing.T) {
	t.Parallel()
	for i, e := range distinctEntries() {
		if i%testenv.Size(30, 1) != 0 {
			continue
		}
		t.Run(e.Op().String(), func(t *testing.T) {
			t.Parallel()
			r, err := probes.ProbeOp(t.Context(), twin.GPU{Variants: []twin.Entry{e}}, e.Op(), probes.Options{Verify: 5000, Seed: 1})
			if err == nil {
				err = probes.Recheck(r)
			}
			most := 6
			if e.Model.Rules != nil || e.Model.Scale != 0 {
				most = 12
			}
			if v := r.Verification; err != nil || v.Status != probes.Verified || v.Vectors != 5000 || r.Batches > most {
				t.Errorf("%+v after %d batches: %v", v, r.Batches, err)
			}
			for name, f := range r.Features {
				if f.Value != nil && len(f.Evidence) == 0 {
					t.Errorf("%s has no evidence", name)
				}
			}
			for _, note := range r.Notes {
				if strings.Contains(note, "paper") {
					t.Error(note)
				}
			}
		})
	}
}

func TestInferredTwinsReproduceTheCaptures(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	rows := 0
	for _, c := range testenv.Captures(t) {
		model := probeGPU(t, c.GPU, c.Filter).Twin
		for i, v := range c.Vectors {
			if got := model.Dot(v); got != c.D[i] {
				t.Fatalf("%s, row %d: the inferred twin gives %#x, and the GPU gave %#x", c.Name, i+2, got, c.D[i])
			}
			rows++
		}
	}
	if rows != 120_000 {
		t.Errorf("checked %d rows, want 120,000", rows)
	}
}
