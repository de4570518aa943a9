package design

import (
	"encoding"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

const (
	formats = "version = 1\n[[mode]]\nin = 'fp16'\nout = 'fp32'\n"
	start   = formats + "k = 16\n"
)

func read(t *testing.T, file string) twin.Model {
	t.Helper()
	d, err := Read(strings.NewReader(file))
	if err != nil {
		t.Fatalf("%v in\n%s", err, file)
	}
	return d.Modes[0].Model
}

// The probes know nothing of designs, so they show that each key means what the report means by it.
func TestProbingADesignGivesItsWordsBack(t *testing.T) {
	for _, keys := range []map[string]any{
		{"block_size": 8, "extra_alignment_bits": 3, "alignment_rounding": "toward_zero", "block_rounding": "nearest_even"},
		{"block_size": 4, "extra_alignment_bits": 1, "block_rounding": "toward_zero", "subnormal_in": false, "subnormal_out": false, "nan": "0x7fffffff"},
		{"block_size": 8, "extra_alignment_bits": 2, "block_order": "(T1+T2)+c", "block_rounding": "toward_zero", "multi_block_rounding": "nearest_even"},
		{"block_size": 8, "grouping": "interleaved", "extra_alignment_bits": 0, "normalised_products": true, "zero_sign": "positive"},
		{"block_size": 16, "extra_alignment_bits": -10, "result_bits": 14, "block_rounding": "toward_zero"},
	} {
		file := start
		for key, value := range keys {
			file += fmt.Sprintf("%s = %#v\n", key, value)
		}
		m := read(t, file)
		e := twin.Entry{Mode: m.Op("mma").Mode, Model: m}
		r, err := probes.Probe(t.Context(), twin.GPU{Entries: []twin.Entry{e}}, e.Mode, probes.Options{Verify: 500, Seed: 1})
		if err != nil {
			t.Fatal(err)
		}
		for key, value := range keys {
			if got := r.Features[key]; got.Text() != fmt.Sprint(value) {
				t.Errorf("%s is %q (%s) for\n%s", key, got.Text(), got.Reason, file)
			}
		}
	}
}

func writeRules(b *strings.Builder, path string, v reflect.Value) {
	for field, value := range v.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		switch x := value.Interface().(type) {
		case encoding.TextMarshaler:
			fmt.Fprintf(b, "%s.%s = %q\n", path, name, x)
		case bool, int, uint64:
			fmt.Fprintf(b, "%s.%s = '%v'\n", path, name, x)
		default:
			if value.Kind() == reflect.Struct {
				writeRules(b, path+"."+name, value)
			} else {
				fmt.Fprintf(b, "%s.%s = %q\n", path, name, x)
			}
		}
	}
}

func TestADesignCanSayEveryKnownTwin(t *testing.T) {
	for _, g := range twin.Catalogue() {
		for i, e := range g.All() {
			op := e.Op()
			if op.InB != 0 && i%7 != 0 {
				continue
			}
			var b strings.Builder
			fmt.Fprintf(&b, "version = 1\n[[mode]]\nin = %q\nout = %q\nk = %d\ninstruction = %q\n", op.Inputs(), op.Out, op.K, op.Instruction)
			if op.Scale != 0 {
				fmt.Fprintf(&b, "scale = %q\nscale_block = %d\n", op.Scale, op.ScaleBlock)
			}
			if op.Sparse != 0 {
				fmt.Fprintf(&b, "sparse = %q\n", op.Sparse)
			}
			if !read(t, b.String()+"like = 'sim:"+g.ID+"'").Equal(e.Model) {
				t.Errorf("%s, %v: like gives another twin", g.ID, op)
			}
			if fmt.Fprintf(&b, "order = %q\n", e.Model.Order); e.Model.NaN != 0 {
				fmt.Fprintf(&b, "nan = '%#x'\n", e.Model.NaN)
			}
			if writeRules(&b, "rules", reflect.ValueOf(e.Model.Staged())); !read(t, b.String()).Equal(e.Model) {
				t.Errorf("%s, %v: another twin from\n%s", g.ID, op, &b)
			}
		}
	}
}

func TestOrders(t *testing.T) {
	for keys, want := range map[string]string{
		"":               "(c 0-15)",
		"block_size = 6": "(((c 0-5) 6-11) 12-15)",
		"block_size = 8\nblock_order = 'T1 + (c + T2)'":   "((c 8-15) (0-7))",
		"block_order = 'T1+c'":                            "(c (0-15))",
		"block_size = 8\nmulti_block_rounding = 'up'":     "((c (0-7)) (8-15))",
		"like = 'a100'\nblock_size = 4":                   "((((c 0-3) 4-7) 8-11) 12-15)",
		"sparse = '2:4'\norder = '((0 2 4 6) 1 3 5 7 c)'": "(c (0 2 4 6) 1 3 5 7)",
	} {
		order, err := twin.ParseOrder(want)
		if got := read(t, start+keys).Order; err != nil || !got.Equal(order) {
			t.Errorf("%q: got %v, want %v (%v)", keys, got, want, err)
		}
	}
}

func TestADesignAsPeopleSaveIt(t *testing.T) {
	const clean = start + "block_size = 8\nblock_rounding = 'toward_zero'\n"
	for _, file := range []string{
		"```toml\n" + clean + "```\n", strings.ReplaceAll(clean, " ", "\u00a0"), strings.ReplaceAll(clean, "\n", "\r") + "\x1a",
		strings.NewReplacer("[[mode]]", "[mode]", "= 8", "= 8.0", "= 16", "= '16'", "toward_zero", "Toward zero", "fp32", "FP32").Replace(clean),
	} {
		if !read(t, file).Equal(read(t, clean)) {
			t.Errorf("another twin from %q", file)
		}
	}
}

func TestCarryBitsAreCountedAsInReports(t *testing.T) {
	v := mma.Vector{}
	for range 16 {
		v.A, v.B = append(v.A, 0x3e00), append(v.B, 0x3e00) // 16 × 2.25 is over 32 times the largest exponent
	}
	for bits, want := range map[int]float64{4: 4, 5: 36} {
		m := read(t, start+fmt.Sprint("extra_alignment_bits = 1\nextra_carry_bits = ", bits))
		if got := mma.FP32.Float(m.Dot(v)); got != want {
			t.Errorf("%d bits: got %v, want %v", bits, got, want)
		}
	}
}

var refused = map[string]string{
	"":                                     "line 1: the key version is missing",
	"version = 2":                          "line 1: version: this tcprobe reads up to version 1",
	"version = 1":                          "it has no [[mode]]",
	"version = 1\n\nk = 3":                 "line 3: k: unknown key",
	"version = 1\nmode = 3":                "line 2: mode: start each with",
	"version = 1\nname = \"a\\u001b\"":     "line 2: name: give a name",
	"version = 1\nname = “a”":              "line 2: ",
	"version = 1\nmode = [\n{in = 'fp7'}]": "line 3: out: the key is missing",
	"x = " + strings.Repeat("[", 99):       "line 1: it is nested",
	strings.Repeat("#", maxSize+1):         "limit of 256 KiB",

	formats:             "line 2: k: the key is missing",
	formats + "k = 0":   "line 5: k: give a whole number from 1 to 256, not 0",
	formats + "k = 1.5": "line 5: k: give a whole number",

	start + "k = 8":                                      "line 6: the key k is also on line 5",
	start + "blocksize = 8":                              "line 6: blocksize: unknown key; use one of",
	start + "block_size = 17":                            "line 6: block_size: give a whole number from 1 to 16",
	start + "\r\n\r\nblock_rounding = 'rn'":              "line 8: block_rounding: use one of toward_zero",
	start + "alignment_rounding = 'up'":                  "line 6: alignment_rounding: it has no effect",
	start + "monotonic = true":                           "line 6: monotonic: leave it out",
	start + "nan = 0x3f800000":                           "line 6: nan: 0x3f800000 is not a NaN",
	start + "scale = 'ue8m0'":                            "line 2: scale_block: ",
	start + "order = '(c 0-7)'":                          "line 6: order: it has 8 products",
	start + "block_size = 8\nblock_order = 'c+T1+T1'":    "line 7: block_order: ",
	start + "block_size = 8\nblock_order = 'c+(T1 T2)'":  "line 7: block_order: ",
	start + "like = 'sim:a101'":                          "line 6: like: unknown simulated device",
	start + "like = 'sim:r9700'\nresult_bits = 9":        "line 7: result_bits: the twin that like names",
	start + "extra_carry_bits = 3":                       "line 6: extra_carry_bits: an exact sum",
	start + "[mode.rules.fused]\nproducts = {width = 3}": "line 7: rules.fused.products.width: unknown key",
	start + "[mode.rules.join]\n\nfloor = -3":            "line 8: rules.join.floor: no addition of this order",
	start + "[mode.rules.fused]\n\nsticky = 'lats'":      "line 8: rules.fused.sticky: ",
	start + "[mode.rules.fused]\n\nfloor = 3":            "line 8: rules.fused.floor: ",
	start + start[12:] + "\nfoo = 1":                     "line 11: foo: unknown key",
	start + start[12:]:                                   "line 6: instruction: an earlier mode",
}

func TestErrorsNameTheLineAndTheKey(t *testing.T) {
	for file, want := range refused {
		if _, err := Read(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200q: got %v, want %q", file, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for file := range refused {
		f.Add(file[:min(len(file), 999)])
	}
	f.Add(start + "block_size = 4\nblock_order = '(T1+T2)+(T3+T4)+c'\nextra_alignment_bits = 1\nrules.fused.sticky = 'last'")
	f.Fuzz(func(t *testing.T, file string) {
		d, err := Read(strings.NewReader(file))
		if err != nil {
			return
		}
		for _, e := range d.Modes {
			var batch mma.ScaledBatch
			batch.Append(e.Op(), mma.ScaledVector{Vector: mma.Vector{A: []uint64{1}, B: []uint64{1}, C: 1}})
			if _, err := e.Model.RunScaled(t.Context(), batch); err != nil {
				t.Fatal(err)
			}
		}
	})
}
