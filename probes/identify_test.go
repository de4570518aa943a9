package probes_test

import (
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// readCapture reads a file named GPU_INSTRUCTION_IN_OUT.csv.gz.
func readCapture(t testing.TB, path string) (gpu twin.GPU, op mma.Op, rows []probes.Row) {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	parts := strings.Split(strings.TrimPrefix(strings.TrimSuffix(filepath.Base(path), ".csv.gz"), "paper_"), "_")
	gpu, err := twin.Lookup(strings.Replace(parts[0], "rtx5070ti", "rtx5090", 1)) // the twin of its architecture
	must(err)
	inputs, err := mma.ParseInputs(parts[2])
	must(err)
	op.In, op.InB = inputs.In, inputs.InB
	must(op.Out.UnmarshalText([]byte(parts[3])))
	f, err := os.Open(path)
	must(err)
	defer f.Close()
	plain, err := gzip.NewReader(f)
	must(err)
	records, err := csv.NewReader(plain).ReadAll()
	must(err)
	for _, record := range records[1:] {
		columns := map[string][]uint64{}
		for i, cell := range record {
			name := strings.TrimRight(records[0][i], "0123456789")
			x, err := strconv.ParseUint(cell, 0, 64)
			if err != nil || !strings.HasPrefix(cell, "0") { // a value, and not a pattern
				var value float64
				value, err = strconv.ParseFloat(cell, 64)
				x, _ = map[string]mma.Format{"a": op.In, "b": op.B(), "c": op.Out, "d": op.Out}[name].Round(value)
			}
			must(err)
			columns[name] = append(columns[name], x)
		}
		v := mma.Vector{A: columns["a"], B: columns["b"], C: columns["c"][0]}
		rows = append(rows, probes.Row{ScaledVector: mma.ScaledVector{Vector: v, SA: columns["sa"], SB: columns["sb"]}, D: columns["d"][0]})
	}
	if n := len(rows[0].SA); n > 0 {
		if op.Scale, op.ScaleBlock = mma.UE8M0, len(rows[0].A)/n; strings.Contains(parts[1], "nvf4") {
			op.Scale = mma.UE4M3
		}
	}
	return gpu, op, rows
}

func identified(t testing.TB, op mma.Op, rows []probes.Row) probes.Identification {
	t.Helper()
	id, err := probes.Identify(t.Context(), op, rows)
	if err == nil {
		err = probes.Recheck(id.Result)
	}
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func TestEachCaptureNamesItsGPUAndNothingFalse(t *testing.T) {
	t.Parallel()
	top, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "captures"), "*.csv.gz"))
	below, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "captures"), "*", "*.csv.gz"))
	quick := []string{"a100_wmma_fp16_fp32", "h100_wmma_tf32_fp32", "w7900_dot2_fp16_fp32", "mi300x_mfma.k4_bf16_fp32", "h100_wgmma-chained_e5m2xe4m3_fp32"}
	if len(top) < 30 || len(below) < 40 {
		t.Fatalf("found only %d and %d captures", len(top), len(below))
	}
	for _, path := range append(top, below...) {
		name := strings.TrimSuffix(filepath.Base(path), ".csv.gz")
		if !testenv.Slow() && !slices.Contains(quick, name) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gpu, op, rows := readCapture(t, path)
			r := identified(t, op, rows).Result
			if v := r.Verification; v.Status != probes.Consistent || v.Vectors != len(rows) {
				t.Fatalf("verification is %+v", v)
			}
			named := false
			for _, e := range gpu.All() {
				if e.Op().Formats() == r.Op().Formats() && slices.Contains(r.Fits, probes.KnownOp{GPU: gpu.ID, Instruction: e.Mode.Instruction}) {
					named = true
					for _, fault := range probes.Contradictions(r.Features, e.Model) {
						t.Errorf("%v: %s", e.Op(), fault)
					}
				}
			}
			if !named {
				t.Errorf("%v fit, and not %s", r.Fits, gpu.ID)
			}
			var stated []string
			for _, feature := range probes.Features() {
				if f := r.Features[feature]; f.Value != nil {
					stated = append(stated, feature+map[probes.Certainty]string{probes.Exact: "=", probes.AtLeast: "≥"}[f.Certainty]+f.Text())
				}
			}
			t.Log(name, len(rows), "rows:", stated)
			if name == quick[0] {
				expect(t, r, "block_size=8 extra_alignment_bits=1 block_rounding=toward_zero overflow=unknown nan=unknown alignment_floor=unknown")
			}
		})
	}
}

// ordinaryRows are normally distributed values, with a design's results.
func ordinaryRows(d *design, n int) (rows []probes.Row) {
	r := rand.New(rand.NewPCG(3, 4))
	for range n {
		v := mma.Vector{A: make([]uint64, d.mode.K), B: make([]uint64, d.mode.K)}
		for i := range v.A {
			v.A[i], _ = d.mode.In.Round(r.NormFloat64())
			v.B[i], _ = d.mode.In.Round(r.NormFloat64())
		}
		v.C, _ = d.mode.Out.Round(r.NormFloat64())
		rows = append(rows, probes.Row{ScaledVector: mma.ScaledVector{Vector: v}, D: d.dot(v)})
	}
	return rows
}

// stranger is a design that no known GPU has.
func stranger() *design {
	d := a100(mma.FP16, mma.FP32)
	d.size, d.kept, d.rounding = 4, 27, mma.NearestEven
	return d
}

func TestOrdinaryRowsGiveTheBlocksAndSettlingVectorsTheRest(t *testing.T) {
	t.Parallel()
	d := stranger()
	d.mode.K = testenv.Size(8, 16)
	rows := ordinaryRows(d, 3000)
	id := identified(t, mma.Op{Mode: d.mode}, rows)
	expect(t, id.Result, "block_size=4 extra_alignment_bits=3 block_rounding=nearest_even subnormal_out=unknown zero_sign=unknown")
	if faults := d.falsehoods(id.Result.Features); faults != nil || id.Result.Fits != nil {
		t.Errorf("%v; %v fit", faults, id.Result.Fits)
	}
	more, err := id.Settling(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	batch := mma.Batch{K: d.mode.K}
	for i, v := range more {
		batch.Append(v.Vector)
		rows = append(rows, probes.Row{ScaledVector: v, D: d.dot(batch.Vector(i))})
	}
	r := identified(t, mma.Op{Mode: d.mode}, rows).Result
	expect(t, r, "block_size=4 extra_alignment_bits=3 subnormal_in=true subnormal_out=true exact_products=true")
}

func TestFewRowsStateNothingFalse(t *testing.T) {
	t.Parallel()
	d := stranger()
	d.mode.K = 8
	for _, n := range []int{1, 4, 12, 40}[testenv.Size(3, 0):] {
		r := identified(t, mma.Op{Mode: d.mode}, ordinaryRows(d, n)).Result
		if faults := d.falsehoods(r.Features); faults != nil || r.Verification.Status != probes.Consistent {
			t.Errorf("%d rows are %s: %v", n, r.Verification.Status, faults)
		}
	}
}

func TestADamagedRecordingGetsTheNearestTwinAndItsMisses(t *testing.T) {
	t.Parallel()
	d := stranger()
	d.mode.K = 8
	rows := ordinaryRows(d, 500)
	rows[7].D ^= 2
	rows[300].D ^= 1 << 20
	id := identified(t, mma.Op{Mode: d.mode}, rows)
	if v := id.Result.Verification; v.Status != probes.Unexplained || v.Mismatches != 2 || !slices.Equal(id.Misses, []int{7, 300}) || id.Nearest != nil {
		t.Errorf("verification is %+v, and the twin %+v misses %v", v, id.Result.Twin, id.Misses)
	}
}

func TestBadRecordingsAreRefused(t *testing.T) {
	t.Parallel()
	op := mma.Op{Mode: mma.Mode{In: mma.E2M3, Out: mma.BF16}}
	row := func(a, b int, x uint64) []probes.Row {
		return []probes.Row{{ScaledVector: mma.ScaledVector{Vector: mma.Vector{A: slices.Repeat([]uint64{x}, a), B: make([]uint64, b)}}}}
	}
	for want, rows := range map[string][]probes.Row{
		"at least one product": nil, "check its lengths": row(2, 1, 0), "wider pattern": row(1, 1, 1<<6), "too long to search": row(300, 300, 0),
		"more than the limit": slices.Repeat(row(256, 256, 0), probes.MaxRecorded/256+1),
	} {
		if _, err := probes.Identify(t.Context(), op, rows); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOrdinaryRowsDoNotShowBlocksBehindWideSums(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	d := a100(mma.E5M2, mma.BF16)
	d.mode.K, d.size, d.kept, d.inner, d.twice, d.rounding = 32, 16, 26, 24, true, mma.NearestEven
	r := identified(t, mma.Op{Mode: d.mode}, ordinaryRows(d, 3000)).Result
	if faults := d.falsehoods(r.Features); faults != nil || r.Verification.Status != probes.Consistent {
		t.Errorf("it is %s: %v", r.Verification.Status, faults)
	}
}

func TestRowsOfAUnitWithStagesAreIdentified(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	// This is CDNA 4's rule for fp8, and then that rule with one place fewer, which no GPU has.
	for _, places := range []int{14, 13} {
		order, err := twin.ParseOrder("((c ((0-7) (8-15))) ((16-23) (24-31)))")
		if err != nil {
			t.Fatal(err)
		}
		down := twin.Aligner{Bits: 25, Rounding: mma.Down}
		m := twin.Model{In: mma.E4M3, Out: mma.FP32, Order: order}.WithRules(twin.Rules{
			Group: twin.Stage{Products: twin.Aligner{Bits: places, Rounding: mma.TowardZero}, Exponent: twin.ExponentLargest},
			Merge: twin.Stage{Sums: down, Exponent: twin.ExponentLargest},
			Join: twin.Stage{
				Sums: twin.Aligner{Bits: 33, Rounding: mma.Down}, Accumulator: twin.Aligner{Bits: 25, Rounding: mma.Down, Reach: 25},
				Result: twin.Rounder{Format: mma.FP32, Bits: 24, Rounding: mma.NearestEven, First: mma.Down, FirstBits: 32, Overflow: twin.OverflowInfinity},
			},
			Zero: twin.ZeroPositive,
		})
		d := a100(mma.E4M3, mma.FP32)
		d.mode.K = 32
		rows := ordinaryRows(d, 3000)
		for i := range rows {
			rows[i].D = m.Dot(rows[i].Vector)
		}
		r := identified(t, mma.Op{Mode: d.mode}, rows).Result
		if faults := probes.Contradictions(r.Features, m); faults != nil || r.Verification.Status != probes.Consistent {
			t.Fatalf("%d places are %s: %v", places, r.Verification.Status, faults)
		}
		expect(t, r, fmt.Sprint("block_rounding=nearest_even extra_alignment_bits=", places-24))
		if f := r.Features[probes.BlockRounding]; f.Basis != probes.Recording {
			t.Errorf("the basis is %q", f.Basis)
		}
	}
}
