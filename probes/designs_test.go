package probes_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

func choose[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// a100 is the design of an A100 with some formats, apart from its floor and its NaN.
func a100(in, out mma.Format) *design {
	return &design{mode: mma.Mode{Instruction: "dot", In: in, Out: out, K: 16}, size: 8, kept: 25, alignment: mma.TowardZero, rounding: mma.TowardZero}
}

// oddity changes a design. cause is part of the text by which a report may name it.
type oddity struct {
	name, cause string
	apply       func(*design, *rand.Rand)
}

var oddities = []oddity{
	{"wide aligner", "", func(d *design, r *rand.Rand) { d.kept = d.base() + choose(r, 18, 24, 32, 40, 48, 64, 72, 104) }},
	{"wide sums", "wider", func(d *design, r *rand.Rand) { d.inner = d.base() + choose(r, 2, 8, 16, 29) }},
	{"to odd", "", func(d *design, _ *rand.Rand) { d.rounding = mma.ToOdd }},
	{"sticky sum", "sticky", func(d *design, _ *rand.Rand) { d.sticky, d.rounding = "sum", mma.NearestEven }},
	{"sticky term", "sticky", func(d *design, _ *rand.Rand) { d.sticky = "term" }},
	{"rounded products", "product is rounded", func(d *design, r *rand.Rand) {
		d.productBits = max(d.mode.In.Precision()+choose(r, 0, 0, 1), 3)
	}},
	{"flushed products", "becomes zero", func(d *design, _ *rand.Rand) { d.productsFlush = true }},
	{"overflowing products", "overflows", func(d *design, _ *rand.Rand) { d.productsInf = true }},
	{"flushed operand", "counts as zero", func(d *design, r *rand.Rand) { d.flushA = r.IntN(2) == 0; d.flushB = !d.flushA }},
	{"flushed lane", "counts as zero", func(d *design, r *rand.Rand) { d.flushLane = 1 + r.IntN(d.mode.K) }},
	{"zeros align", "zero product", func(d *design, _ *rand.Rand) { d.zerosAlign = true }},
	{"shifts wrap", "shift", func(d *design, r *rand.Rand) { d.shiftWraps = d.base() / 24 * choose(r, 32, 64, 64) }},
	{"adder wraps", "adder wraps", func(d *design, r *rand.Rand) { d.carryBits = max(math.Ilogb(float64(d.size))+r.IntN(2), 1) }},
	{"adder saturates", "adder saturates", func(d *design, r *rand.Rand) {
		d.carryBits, d.carrySaturates = max(math.Ilogb(float64(d.size))+r.IntN(2), 1), true
	}},
	{"saturation", "result saturates", func(d *design, _ *rand.Rand) { d.saturates = true }},
	{"0 × ∞", "0 × ∞ gives 0, not NaN", func(d *design, _ *rand.Rand) { d.zeroTimesInf = true }},
	{"minus zero", "", func(d *design, _ *rand.Rand) { d.minusZero = true }},
	{"stochastic", "stochastic", func(d *design, r *rand.Rand) { d.coins = rand.New(rand.NewPCG(r.Uint64(), 0)) }},
	{"bad position", "position", func(d *design, r *rand.Rand) { d.period = choose(r, 8, 16, 128); d.badPosition = r.IntN(d.period) }},

	{"double rounding", "", func(d *design, _ *rand.Rand) {
		d.size, d.cLast, d.kept, d.rounding = 1, false, 0, mma.NearestEven
		d.firstBits = map[int]int{16: 24, 32: 53, 64: 64}[d.mode.Out.Bits()]
	}},
	{"compensated sum", "", func(d *design, r *rand.Rand) {
		d.size, d.cLast, d.kept, d.rounding, d.compensation = 1, false, 0, mma.NearestEven, choose(r, "Kahan", "Neumaier")
	}},
	{"split operands", "", func(d *design, _ *rand.Rand) { d.operandBits, d.split = max(d.mode.In.Precision()/3, 2), true }},
	{"rounded operands", "operand is rounded", func(d *design, _ *rand.Rand) { d.operandBits = max(d.mode.In.Precision()/3, 2) }},
	{"hashed rounding", "", func(d *design, _ *rand.Rand) { d.hashed = true }},
	{"ties up", "", func(d *design, _ *rand.Rand) { d.tiesUp, d.rounding = true, mma.NearestEven }},
	{"sorted products", "", func(d *design, _ *rand.Rand) { d.size, d.cLast, d.kept, d.order = 1, false, 0, "sorted" }},
	{"skipped zeros", "", func(d *design, _ *rand.Rand) { d.order = "packed" }},
	{"faulty products", "", func(d *design, r *rand.Rand) { d.faultOneIn = choose(r, 64, 256, 1024) }},
	{"lost carry", "", func(d *design, r *rand.Rand) { d.longestCarry = choose(r, 8, 12, 16) }},
	{"small requests", "number of rows", func(d *design, r *rand.Rand) {
		n := choose(r, 2, 8, 32)
		d.usesOther = func(batch mma.Batch, _ int) bool { return batch.Len() < n }
	}},
	{"edge tiles", "number of rows", func(d *design, r *rand.Rand) {
		n := choose(r, 4, 16)
		d.usesOther = func(batch mma.Batch, row int) bool { return row >= batch.Len()/n*n }
	}},
	{"odd rows", "position", func(d *design, _ *rand.Rand) { d.usesOther = func(_ mma.Batch, row int) bool { return row%2 == 1 } }},
	{"the row before", "other rows", func(d *design, _ *rand.Rand) {
		d.usesOther = func(batch mma.Batch, row int) bool { return row > 0 && batch.C[row-1]&d.mode.Out.SignBit() != 0 }
	}},
}

// alsoTrueOf lists the oddities that a compensated sum has by itself.
var alsoTrueOf = map[string][]string{"Kahan": {"wide sums", "rounded products", "overflowing products"}, "Neumaier": {"wide sums"}}

// Seeds below firstWideSeed draw only from the first hardwareOddities, so that each names the design that it always has.
const firstWideSeed, hardwareOddities = 10_000, 19

// finish makes the design that computes the other rows, if some oddity has them.
func (d *design) finish() {
	if d.split && d.compensation != "" { // a compensated sum makes one pass
		d.split, d.operandBits = false, 0
	}
	if d.usesOther != nil {
		other := *d
		if other.rounding = mma.Up; d.size > 1 {
			other.size = d.size / 2
		}
		d.other = &other
	}
}

func (d *design) base() int { return max(d.mode.Out.Precision(), 24) }

func drawDesign(seed uint64) (*design, []oddity) {
	r, formats := rand.New(rand.NewPCG(seed, 12)), slices.DeleteFunc(mma.Formats(), func(f mma.Format) bool { return f > mma.E5M2FNUZ })
	d := &design{mode: mma.Mode{Instruction: "dot", In: formats[seed%uint64(len(formats))], Out: mma.FP32}}
	if d.mode.In == mma.FP64 {
		d.mode.Out = mma.FP64
	} else if d.mode.In.Bits() <= 16 && r.IntN(4) == 0 {
		d.mode.Out = choose(r, mma.FP16, mma.FP16, mma.BF16)
	}
	d.size = choose(r, 1, 2, 4, 4, 8, 8, 8, 16, 16, 32)
	d.mode.K, d.cLast = max(min(d.size*choose(r, 1, 2, 2, 4), 32), 4), d.size > 1 && r.IntN(6) == 0
	d.kept, d.normalise = d.base()+choose(r, 0, 1, 1, 2, 3, 4, -2), r.IntN(4) == 0
	d.alignment = choose(r, mma.TowardZero, mma.TowardZero, mma.TowardZero, mma.Down, mma.NearestEven)
	d.rounding = choose(r, mma.TowardZero, mma.TowardZero, mma.NearestEven, mma.NearestEven, mma.NearestAway, mma.Down)
	if r.IntN(8) == 0 {
		d.kept = 0
	}
	if d.mode.In.Bits() < 8 && (d.cLast || d.kept == 0) { // every sum of such products is exact, so no vector would show the blocks
		d.cLast, d.kept = false, d.base()+1
	}
	var odd []oddity
	kinds := map[bool]int{true: hardwareOddities, false: len(oddities)}[seed < firstWideSeed]
	for _, i := range r.Perm(kinds)[:1+r.IntN(2)] {
		odd = append(odd, oddities[i])
		oddities[i].apply(d, r)
	}
	d.finish()
	return d, odd
}

// truth lists the values that each feature may be said to have. Of a number, the largest limits any lower bound.
// A feature that is missing may have none.
func (d *design) truth() map[string][]any {
	const unlimited = 1 << 20
	blocks, out := d.mode.K/d.size, d.mode.Out
	order := "c"
	for i := range blocks {
		order = fmt.Sprintf("(%s+T%d)", order, i+1)
	}
	if d.cLast {
		order = "(" + strings.Replace(order, "(c+T1)", "T1", 1) + "+c)"
	}
	immediate := d.size == 1 || d.size == 2 && d.cLast && blocks == 1
	nan, _ := out.Round(math.NaN())
	truth := map[string][]any{
		probes.SubnormalOut: {true}, probes.BlockSize: {d.size}, probes.BlockOrder: {order[1 : len(order)-1]},
		probes.ImmediateNormalisation: {immediate}, probes.Grouping: {"contiguous"}, probes.ResultBits: {max(d.inner, out.Precision())},
		probes.ExactProducts: {d.productBits == 0 || d.productBits >= 2*d.mode.In.Precision()}, probes.NormalisedProducts: {d.normalise},
		probes.NaN: {out.Hex(nan)}, probes.Overflow: {"infinity"}, probes.Monotonic: {false},
		probes.ExtraAlignmentBits: {unlimited}, probes.ExtraCarryBits: {unlimited}, probes.ExactIntegers: {true},
	}
	set := func(when bool, name string, values ...any) {
		if when {
			truth[name] = values
		}
	}
	set(!d.minusZero, probes.ZeroSign, "positive")
	set(!d.flushA && !d.flushB && d.flushLane == 0, probes.SubnormalIn, true)
	set(d.flushA && d.flushB, probes.SubnormalIn, false)
	set(d.coins == nil || d.inner != 0, probes.BlockRounding, d.rounding)
	set(d.coins == nil, probes.MultiBlockRounding, d.rounding)
	set(d.saturates, probes.Overflow, "largest_finite")
	set(d.inner != 0 && blocks == 1 && !d.cLast, probes.ResultBits, out.Precision())
	// Where no inner sum is ever long enough to be rounded, the result's own rounding is the only one.
	neverRounded := d.kept != 0 && d.inner >= d.kept+cmp.Or(d.carryBits, math.Ilogb(float64(4*d.size+2)))
	set(neverRounded, probes.ResultBits, d.inner, out.Precision())
	set(neverRounded && d.cLast, probes.GroupSize, d.size)
	set(neverRounded && d.cLast, probes.BlockSize, d.size, d.mode.K)
	set(d.kept != 0, probes.ExtraAlignmentBits, d.kept-d.base())
	set(d.kept != 0, probes.AlignmentRounding, d.alignment)
	set(d.kept != 0 && d.sticky == "term", probes.ExtraAlignmentBits, d.kept-d.base(), d.kept-d.base()+1)
	set(d.sticky == "term" && immediate && d.kept >= out.Precision()+2, probes.ExtraAlignmentBits, d.kept-d.base(), d.kept-d.base()+1, unlimited) // as IEEE 754 adders are built
	set(d.kept != 0 && d.sticky == "term", probes.AlignmentRounding, mma.ToOdd)
	set(d.kept != 0 && d.carryBits != 0, probes.ExtraCarryBits, d.carryBits)
	set(immediate, probes.ExtraCarryBits, 0, d.carryBits)
	set(d.zerosAlign && d.kept != 0, probes.AlignmentFloor, 2*d.mode.In.MinExponent(), out.MinExponent()) // the exponents of zeros
	set(d.firstBits != 0 || d.compensation != "", probes.ResultBits, d.firstBits, d.inner, out.Precision())
	set(d.operandBits != 0 && d.operandBits < d.mode.In.Precision() || d.faultOneIn != 0, probes.ExactProducts, false)
	// Kahan's sum rounds each product with the last error. A narrow format has so few products that none may be faulty.
	set(d.compensation == "Kahan" || d.faultOneIn != 0 && d.mode.In.Bits() <= 8, probes.ExactProducts, false, true)
	if d.hashed || d.tiesUp {
		delete(truth, probes.MultiBlockRounding)
		set(d.inner == 0, probes.BlockRounding)
	}
	return truth
}

// falsehoods lists the claims that the design contradicts.
func (d *design) falsehoods(features map[string]probes.Feature) (faults []string) {
	truth := d.truth()
	for name, f := range features {
		bound, _ := f.Int()
		holds := slices.ContainsFunc(truth[name], func(v any) bool {
			limit, _ := v.(int)
			return f.Certainty == probes.Exact && f.Text() == fmt.Sprint(v) || f.Certainty == probes.AtLeast && bound <= limit
		})
		if f.Value != nil && !holds {
			faults = append(faults, fmt.Sprintf("%s is %s %s (%s), want %v", name, f.Certainty, f.Text(), f.Reason, truth[name]))
		}
	}
	return faults
}

// adversary draws a few terms at any exponents, of which two may cancel and one may make a tie.
func (d *design) adversary(r *rand.Rand) mma.Vector {
	in, out, k := d.mode.In, d.mode.Out, d.mode.K
	number := func(f mma.Format) uint64 {
		low, high := f.MinExponent()-f.Precision()+1, f.MaxExponent()
		x, _ := f.Round(math.Ldexp(choose(r, 1, -1, 1.5, -1.5, 1+r.Float64()/2), choose(r, low, high, low+r.IntN(high-low+1), low+r.IntN(high-low+1))))
		return x
	}
	v, at := mma.Vector{A: make([]uint64, k), B: make([]uint64, k)}, r.Perm(choose(r, k, max(d.size, 4)))
	for _, i := range at[:1+r.IntN(3)] {
		v.A[i], v.B[i] = number(in), number(in)
	}
	if r.IntN(4) > 0 {
		v.C = number(out)
	}
	if r.IntN(4) > 0 {
		v.A[at[1]], v.B[at[1]] = in.Negate(v.A[at[0]]), v.B[at[0]]
	}
	if half := out.Decode(v.C).Exponent - out.Precision(); r.IntN(2) == 0 {
		v.A[at[3]], _ = in.Round(math.Ldexp(1, half/2))
		v.B[at[3]], _ = in.Round(math.Ldexp(1, half-half/2))
	}
	return v
}

// judge probes a design. It returns the result as a reader of its file gets it, and the features that this states.
func judge(t *testing.T, d *design, verify int) (r probes.Result, stated map[string]probes.Feature) {
	t.Helper()
	first, err := probes.Probe(t.Context(), d, d.mode, probes.Options{Verify: verify, Seed: 1})
	data, _ := json.Marshal(first)
	if err != nil || json.Unmarshal(data, &r) != nil {
		t.Fatalf("%v: %s", err, data)
	}
	faults, stated := d.falsehoods(r.Features), r.Features
	if r.Partial != nil {
		faults, stated = append(faults, d.falsehoods(r.Partial.Features)...), r.Partial.Features
	} else if d.compensation != "" || d.order != "" || d.tiesUp || d.split || d.faultOneIn != 0 || d.operandBits != 0 {
		faults = nil // in these formats it gives the bits of a plainer design, if the twin withstands what follows
	}
	if (r.Partial == nil) != (r.Verification.Status == probes.Verified) {
		faults = append(faults, fmt.Sprintf("it is %s, with the partial verdict %v", r.Verification.Status, r.Partial))
	}
	if err := probes.Recheck(r); err != nil {
		faults = append(faults, "recheck: "+err.Error())
	}
	faults = append(faults, attackClaim(r, 2*verify, d.dot, d.adversary)...)
	if len(faults) > 0 {
		model, _ := json.Marshal(r.Twin)
		t.Errorf("%s\nunit %+v\n%s, twin %s%s", strings.Join(faults, "\n"), *d, r.Verification.Status, model, causesOf(r))
	}
	return r, stated
}

// names reports whether a result has a cause with some words in it.
func names(r probes.Result, words string) bool {
	return words != "" && r.Partial != nil && slices.ContainsFunc(r.Partial.Causes, func(c probes.Cause) bool {
		return strings.Contains(c.Text, words) && len(c.Evidence) > 0
	})
}

// saidToStepWithinABlock reports whether a cause finds steps among products that the design adds at once.
func (d *design) saidToStepWithinABlock(r probes.Result) bool {
	return r.Partial != nil && slices.ContainsFunc(r.Partial.Causes, func(c probes.Cause) bool {
		blocks := map[int]bool{}
		for _, e := range c.Evidence {
			for i, a := range e.A {
				if a != 0 {
					blocks[i/d.size] = true
				}
			}
		}
		return strings.Contains(c.Text, "order of the terms") && len(blocks) < 2 && d.inner == 0 && d.order == ""
	})
}

func causesOf(r probes.Result) (text string) {
	if r.Partial != nil {
		text = "\nholds for " + r.Partial.HoldsFor
		for _, c := range r.Partial.Causes {
			text += "\ncause: " + c.Text
		}
	}
	return text
}

// deceptive are the seeds of designs that are easily taken for others.
var deceptive = []uint64{
	115, 503, 2407, // stochastic, on few ties
	2094, 2468, 3376, 3828, // rounded products, or what looks like them
	814, 4130, 4161, 5501, // wide sums that look like the work of an aligner
	2326, 4630, // a sticky bit that only c can set
	3723,              // a last sum that is wider than fp32
	3848,              // shifts that wrap into an overflow
	8487,              // an inner rounding that acts only at the highest carries
	5508,              // inner sums that are wider than a twin can have
	3731, 5275, 11140, // differences that few vectors show
	10038, 10634, 10688, // subnormal operands at the edge of a set
	10157, 10207, 10507, // ties, triples and single products that mislead
}

// TCPROBE_FAMILY names another first seed and TCPROBE_UNITS their number, to search further than the designs that every run draws.
func TestDesignsWithOdditiesGetTrueAndUsefulVerdicts(t *testing.T) {
	t.Parallel()
	units, _ := strconv.ParseUint(cmp.Or(os.Getenv("TCPROBE_UNITS"), strconv.Itoa(testenv.Size(1, 24))), 10, 64)
	first, _ := strconv.ParseUint(os.Getenv("TCPROBE_FAMILY"), 10, 64)
	var seeds []uint64
	for seed := range units {
		seeds = append(seeds, cmp.Or(first, firstWideSeed)+seed)
	}
	if first == 0 && testenv.Slow() {
		seeds = append(seeds, deceptive...)
	}
	var useful, ran atomic.Int64
	t.Run("design", func(t *testing.T) {
		for _, seed := range seeds {
			t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
				t.Parallel()
				d, odd := drawDesign(seed)
				r, stated := judge(t, d, 4000)
				for _, o := range oddities {
					if names(r, o.cause) && !slices.Contains(alsoTrueOf[d.compensation], o.name) && !slices.ContainsFunc(odd, func(x oddity) bool { return x.cause == o.cause }) {
						t.Errorf("it is blamed for %s:%s\nunit %+v", o.name, causesOf(r), *d)
					}
				}
				if d.saidToStepWithinABlock(r) {
					t.Errorf("it is said to add in steps:%s\nunit %+v", causesOf(r), *d)
				}
				if slices.Contains(deceptive, seed) || d.compensation != "" || d.order != "" { // these have no fixed blocks
					return
				}
				// Stochastic rounding and ties that go up are no values of block_rounding.
				rounding := stated[probes.BlockRounding].Certainty == probes.Exact || strings.Contains(causesOf(r), "stochastic") ||
					(d.hashed || d.tiesUp) && stated[probes.BlockRounding].Certainty == probes.Unknown
				if ran.Add(1); stated[probes.BlockSize].Certainty == probes.Exact && rounding {
					useful.Add(1)
				} else {
					t.Logf("no block size or no rounding: %s; %s\nunit %+v", stated[probes.BlockSize].Reason, stated[probes.BlockRounding].Reason, *d)
				}
				var has []string
				for _, o := range odd {
					has = append(has, o.name)
				}
				t.Logf("%d: %v, blocks of %d, with %q: %s%s", seed, d.mode, d.size, has, r.Verification.Status, causesOf(r))
			})
		}
	})
	if t.Logf("%d of %d designs got their block size and rounding", useful.Load(), ran.Load()); ran.Load() >= 10 && 10*useful.Load() < 9*ran.Load() {
		t.Error("that is fewer than nine in ten")
	}
}
