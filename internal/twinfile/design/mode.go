package design

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// The keys of a mode. Those of the arithmetic give all blocks one rule.
var (
	opKeys         = []string{"in", "out", "k", "instruction", "scale", "scale_block", "sparse", "like", "plan"}
	orderKeys      = []string{"block_size", "grouping", "block_order", "order"}
	arithmeticKeys = []string{
		"extra_alignment_bits", "alignment_rounding", "alignment_floor", "normalised_products", "block_rounding",
		"multi_block_rounding", "result_bits", "subnormal_in", "subnormal_out", "overflow", "zero_sign",
	}
	stagedKeys = []string{"nan", "extra_carry_bits", "carry_overflow", "rules"}
)

// derived holds the features of a report that a design cannot set.
var derived = map[string]string{
	"immediate_normalisation": "it follows from block_size, and is true for 1",
	"exact_products":          "products are exact unless [mode.rules.product] rounds them",
	"monotonic":               "it follows from the other keys",
}

var atLeast = regexp.MustCompile(`^\s*(≥|>=)\s*\d+\s*$`)

func readMode(t table) twin.Entry {
	for _, key := range t.keys() {
		if why, ok := derived[key]; ok {
			t.fail(key, "leave it out: %s", why)
		}
	}
	// A report has these where a design leaves the key out.
	for _, key := range slices.Concat(orderKeys, arithmeticKeys, stagedKeys) {
		if value, _ := t.values[key].(string); t.is(key, "n/a") || key == "extra_carry_bits" && atLeast.MatchString(value) {
			delete(t.values, key)
		}
	}
	t.only(slices.Concat(opKeys, orderKeys, arithmeticKeys, stagedKeys)...)
	op, m := readStart(t)
	if t.err == nil {
		readArithmetic(t, &m)
		readOrder(t, op, &m)
	}
	if t.is("nan", "varies") {
		m.NaN = 0
	} else if t.pattern("nan", &m.NaN) && (!m.Out.Fits(m.NaN) || m.Out.Decode(m.NaN).Class != mma.NaN) {
		t.fail("nan", "%#x is not a NaN in %v", m.NaN, m.Out)
	}
	if t.err == nil {
		m = readStages(t, m)
	}
	if err := m.Validate(); err != nil {
		t.fail("", "%v", err)
	}
	e := twin.Entry{Mode: op.Mode, Model: m}
	if plan := new(twin.Plan); t.err == nil && parseWith(t, "plan", plan, twin.ParsePlan) && !plan.IsZero() {
		e.Plan, e.Note = plan, "it has a plan, which only whole matrix products follow"
	}
	return e
}

// readStart returns the op, and the model that the other keys change: a known GPU's, or one that loses nothing
// before each block's sum is rounded as IEEE 754 would.
func readStart(t table) (mma.Op, twin.Model) {
	var f mma.OpFilter
	for _, key := range []string{"in", "out"} {
		if !t.has(key) {
			t.fail(key, `the key is missing: add it, as in %s = "fp16"`, key)
		}
	}
	parseWith(t, "in", &f, mma.ParseInputs)
	if parseWith(t, "out", &f.Out, mma.ParseFormat) && !twin.CanOutput(f.Out) {
		t.fail("out", "use a format that has a NaN and is not tf32, such as fp32, and not %v", f.Out)
	}
	t.name("instruction", &f.Instruction)
	parseWith(t, "scale", &f.Scale, mma.ParseScale)
	t.integer("scale_block", &f.ScaleBlock, 1, mma.MaxK)
	op := mma.Op{
		Mode:    mma.Mode{Instruction: cmp.Or(f.Instruction, "mma"), In: f.In, Out: f.Out},
		Variant: mma.Variant{InB: f.InB, Scale: f.Scale, ScaleBlock: f.ScaleBlock},
	}
	t.integer("k", &op.K, 1, mma.MaxK)
	choose(t, "sparse", &op.Sparse, mma.TwoOfFour, mma.OneOfTwo, mma.TwoPairsOfFour)
	var gpu twin.GPU
	switch {
	case t.err != nil:
		return op, twin.Model{}
	case parseWith(t, "like", &gpu, func(s string) (twin.GPU, error) { return twin.Lookup(strings.TrimPrefix(strings.ToLower(s), "sim:")) }):
		gpu = gpu.With(f)
		ops := gpu.Ops()
		if fitting := slices.DeleteFunc(slices.Clone(ops), func(o mma.Op) bool {
			return op.K != 0 && o.K != op.K || op.Sparse != 0 && o.Sparse != op.Sparse
		}); slices.ContainsFunc(fitting, f.Matches) {
			ops = fitting
		}
		known, err := f.Pick(ops)
		if err != nil {
			t.fail("like", "%v", err)
		} else if op.K != 0 && op.K != known.K || op.Sparse != 0 && op.Sparse != known.Sparse {
			t.fail("like", "its mode is %v with k = %d: leave out k and sparse, or leave out like", known, known.K)
		}
		e, _ := gpu.EntryOp(known)
		return known, e.Model
	case op.K == 0:
		t.fail("k", "the key is missing: give the number of products in one instruction, as in k = 16")
	case op.Validate() != nil:
		key := "sparse"
		if (op.Scale == 0) != (op.ScaleBlock == 0) || op.ScaleBlock != 0 && op.K%op.ScaleBlock != 0 {
			key = "scale_block"
		}
		t.fail(key, "%v", op.Validate())
	}
	return op, twin.Model{
		In: op.In, Out: op.Out, Variant: op.Variant, Exact: true,
		Rounding: mma.NearestEven, ResultBits: op.Out.Precision(), Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
}

func readArithmetic(t table, m *twin.Model) {
	for _, key := range arithmeticKeys {
		if t.has(key) && m.Rules != nil {
			t.fail(key, "the twin that like names has a rule for each stage: change those in [mode.rules]")
		}
	}
	if t.is("extra_alignment_bits", "exact") {
		m.Exact, m.ExtraBits, m.Alignment, m.Floor, m.NormaliseProducts = true, 0, 0, 0, false
	} else if t.integer("extra_alignment_bits", &m.ExtraBits, 1-twin.BaseBits(m.Out), twin.MaxExtraBits) {
		m.Exact, m.Alignment = false, cmp.Or(m.Alignment, mma.TowardZero)
	}
	for _, key := range []string{"alignment_rounding", "alignment_floor", "normalised_products"} {
		if t.has(key) && m.Exact {
			t.fail(key, "it has no effect while alignment is exact: add extra_alignment_bits, or leave it out")
		}
	}
	choose(t, "alignment_rounding", &m.Alignment, mma.Roundings()...)
	if t.is("alignment_floor", "none") {
		m.Floor = 0
	} else {
		t.integer("alignment_floor", &m.Floor, 4*mma.FP64.MinExponent(), -1)
	}
	t.boolean("normalised_products", &m.NormaliseProducts)
	choose(t, "block_rounding", &m.Rounding, mma.Roundings()...)
	choose(t, "multi_block_rounding", &m.Join, mma.Roundings()...)
	t.integer("result_bits", &m.ResultBits, min(2, m.SumFormat().Precision()), m.SumFormat().Precision())
	var kept bool
	if t.boolean("subnormal_in", &kept) {
		m.FlushInputs = !kept
	}
	if t.boolean("subnormal_out", &kept) {
		if m.FlushC, m.FlushResults = !kept, twin.FlushSubnormal; kept {
			m.FlushResults = ""
		}
	}
	choose(t, "overflow", &m.Overflow, twin.OverflowInfinity, twin.OverflowIEEE, twin.OverflowSaturate)
	choose(t, "zero_sign", &m.Zero, twin.ZeroIEEE, twin.ZeroPositive, twin.ZeroUnderflow)
}
