package probes

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// drawn is a random member of the family, with the features that its construction gives it.
type drawn struct {
	model twin.Model
	truth map[string]string
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func list(places []int) string { return strings.Trim(fmt.Sprint(places), "[]") }

// drawOrder writes an order as text, without the package that the probes describe orders with.
func drawOrder(r *rand.Rand, truth map[string]string) string {
	n := pick(r, 1, 2, 3, 4, 4, 8, 8, 16, 32, 64, 1+r.IntN(16), 1+r.IntN(64))
	blocks := pick(r, 1, 2, 2, 2, 3, 4)
	if n > 16 {
		blocks = min(blocks, 2)
	}
	if n == 1 {
		blocks = pick(r, 2, 4, 8, 16)
	}
	run := n
	if each := pick(r, 1, 2, 4); r.IntN(3) == 0 && n%each == 0 {
		run = each
	}
	k := n * blocks
	if run == n && n > 3 && blocks > 1 && r.IntN(6) == 0 {
		k -= r.IntN(n - 2) // the last block is short
	}
	groups := make([][]int, blocks)
	for p := range k {
		groups[p/run%blocks] = append(groups[p/run%blocks], p)
	}
	truth[BlockSize], truth[Grouping], truth[ImmediateNormalisation] = strconv.Itoa(n), "contiguous", strconv.FormatBool(n == 1)
	if run < n && blocks > 1 {
		truth[Grouping] = "interleaved"
	}
	name := func(g []int) string { return "T" + strconv.Itoa(g[0]/run+1) }

	form := pick(r, "first", "first", "first", "last", "last", "sums", "pairs")
	if form == "first" && n == 1 && r.IntN(2) == 0 {
		r.Shuffle(k, func(i, j int) { groups[i], groups[j] = groups[j], groups[i] })
	}
	var text, sum string
	switch {
	case form == "last" && n > 1:
		text, sum = "("+list(groups[0])+")", "T1"
		for _, g := range groups[1:] {
			text, sum = "("+text+" "+list(g)+")", "("+sum+"+"+name(g)+")"
		}
		text, sum = "("+text+" c)", "("+sum+"+c)"
		truth[ImmediateNormalisation] = strconv.FormatBool(n == 2 && blocks == 1)
	case form == "sums" && n > 1 && blocks > 1:
		text, sum = "c", "c"
		for _, g := range groups {
			text, sum = "("+text+" ("+list(g)+"))", "("+sum+"+"+name(g)+")"
		}
		truth[ImmediateNormalisation] = strconv.FormatBool(n == 2)
	case form == "pairs" && k >= 4 && k&(k-1) == 0:
		var pairs func(from, to int) (string, string)
		pairs = func(from, to int) (string, string) {
			if to-from == 2 {
				return fmt.Sprintf("(%d %d)", from, from+1), "T" + strconv.Itoa(from/2+1)
			}
			left, leftSum := pairs(from, (from+to)/2)
			right, rightSum := pairs((from+to)/2, to)
			return "(" + left + " " + right + ")", "(" + leftSum + "+" + rightSum + ")"
		}
		text, sum = pairs(0, k)
		text, sum = "("+text+" c)", "("+sum+"+c)"
		truth[BlockSize], truth[Grouping], truth[ImmediateNormalisation] = "2", "contiguous", "true"
	default:
		text, sum = "c", "c"
		for _, g := range groups {
			text, sum = "("+text+" "+list(g)+")", "("+sum+"+"+name(g)+")"
		}
	}
	truth[BlockOrder] = sum[1 : len(sum)-1]
	return text
}

func draw(seed uint64) drawn {
	r := rand.New(rand.NewPCG(seed, 0))
	truth := map[string]string{}
	order, err := twin.ParseOrder(drawOrder(r, truth))
	if err != nil {
		panic(err)
	}
	m := twin.Model{In: pick(r, append([]mma.Format{mma.FP64, mma.FP32, mma.TF32, mma.FP16, mma.BF16, mma.E4M3, mma.E5M2, mma.E3M2, mma.E2M3, mma.E2M1}, mma.FP16, mma.FP16, mma.BF16, mma.E4M3)...), Out: mma.FP32, Order: order}
	if m.In == mma.FP64 {
		m.Out = mma.FP64
	} else if m.In.Bits() <= 16 && r.IntN(4) == 0 {
		m.Out = pick(r, mma.FP16, mma.FP16, mma.FP16, mma.BF16)
	}
	m.Rounding, m.ResultBits = pick(r, mma.Roundings()[:5]...), m.Out.Precision()
	if m.Exact = r.IntN(6) == 0; !m.Exact {
		m.ExtraBits, m.Alignment, m.NormaliseProducts = r.IntN(21)-12, pick(r, mma.Roundings()[:5]...), r.IntN(3) == 0
		if r.IntN(3) == 0 {
			m.Floor = m.Out.MinExponent() - r.IntN(10)
		}
	}
	if m.Out.Bits() > 16 && r.IntN(5) == 0 {
		m.ResultBits -= r.IntN(12)
	}
	if blocks := order.Blocks(); len(blocks[len(blocks)-1].Products) == 0 && r.IntN(2) == 0 {
		m.Join = pick(r, mma.Roundings()[:5]...)
	}
	m.FlushInputs = r.IntN(4) == 0
	if r.IntN(4) == 0 {
		m.FlushResults, m.FlushC = pick(r, twin.FlushBeforeRounding, twin.FlushAfterRounding, twin.FlushSubnormal), r.IntN(2) == 0
	}
	m.Overflow = pick(r, twin.OverflowInfinity, twin.OverflowIEEE, twin.OverflowSaturate)
	m.Zero = pick(r, twin.ZeroPositive, twin.ZeroUnderflow, twin.ZeroIEEE)
	m.NaN = pick(r, m.Out.SignBit()-1, m.Out.SignBit()|(m.Out.SignBit()-1))

	for name, value := range map[string]any{
		SubnormalIn: !m.FlushInputs, SubnormalOut: m.FlushResults == "", ExtraAlignmentBits: m.ExtraBits,
		AlignmentRounding: m.Alignment, BlockRounding: m.Rounding, MultiBlockRounding: cmp.Or(m.Join, m.Rounding),
		ResultBits: m.ResultBits, ExactProducts: true, NormalisedProducts: m.NormaliseProducts, AlignmentFloor: m.Floor,
		Overflow: overflowName(m), NaN: m.Out.Hex(m.NaN), ZeroSign: m.Zero, Monotonic: m.Exact, ExtraCarryBits: 0,
	} {
		truth[name] = fmt.Sprint(value)
	}
	if m.Exact {
		truth[ExtraAlignmentBits] = "1000"
	}
	if truth[ImmediateNormalisation] == "false" {
		truth[ExtraCarryBits] = "1000"
	}
	return drawn{m, truth}
}

// visible lists the features that the unit's formats can certainly show. Without it, a suite that called
// everything unknown would never be wrong.
func (d drawn) visible() []string {
	m, names := d.model, []string{SubnormalIn, SubnormalOut, NaN, ZeroSign}
	if m.In.Bits() >= 8 {
		names = append(names, BlockSize, BlockOrder, Grouping, ImmediateNormalisation)
	}
	if m.In.Bits() >= 16 && m.Out.Bits() >= 32 {
		if !m.Exact {
			names = append(names, ExtraAlignmentBits, AlignmentRounding, NormalisedProducts)
		}
		if m.ExtraBits >= 0 { // a narrower aligner may leave no sum that needs rounding
			names = append(names, BlockRounding, MultiBlockRounding, ResultBits)
		}
	}
	return names
}

// wrong lists the features of a result that the unit's construction contradicts, or that it should have found.
func (d drawn) wrong(r Result) (faults []string) {
	for _, name := range Features() {
		f, want := r.Features[name], d.truth[name]
		bound, _ := f.Int()
		limit, _ := strconv.Atoi(want)
		if name == ZeroSign && f.Text() == "positive" && want == string(twin.ZeroUnderflow) {
			// The two rules are one where no negative sum can end as zero.
			positive := d.model
			positive.Zero = twin.ZeroPositive
			if _, differ := Distinguish(d.model, positive); !differ {
				continue
			}
		}
		if f.Certainty == Exact && f.Text() != want || f.Certainty == AtLeast && bound > limit {
			faults = append(faults, fmt.Sprintf("%s is %s %s, want %s", name, f.Certainty, f.Text(), want))
		}
		if (f.Value == nil) != (f.Certainty == Unknown || f.Certainty == NotApplicable) || f.Value == nil && f.Reason == "" {
			faults = append(faults, fmt.Sprintf("%s is malformed: %+v", name, f))
		}
	}
	for _, name := range d.visible() {
		if f := r.Features[name]; f.Certainty != Exact && f.Certainty != NotApplicable {
			faults = append(faults, fmt.Sprintf("%s is %s: %s", name, f.Certainty, f.Reason))
		}
	}
	for _, test := range r.Paper {
		if f := r.Features[test.Feature]; test.Reading != "" && f.Value != nil && test.Reading != f.Text() {
			faults = append(faults, fmt.Sprintf("the paper's test of %s reads %s, not %s", test.Name, test.Reading, f.Text()))
		}
	}
	return faults
}

// TCPROBE_FAMILY names another first seed, to search further than the units that every run draws.
func TestRandomUnitsOfTheFamily(t *testing.T) {
	t.Parallel()
	units := uint64(testenv.Size(2, 50))
	first, _ := strconv.ParseUint(os.Getenv("TCPROBE_FAMILY"), 10, 64)
	var mu sync.Mutex
	known, ran := map[string]int{}, 0
	t.Run("unit", func(t *testing.T) {
		for seed := first; seed < first+units; seed++ {
			t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
				t.Parallel()
				d := draw(seed)
				r, err := Probe(t.Context(), twinUnit{Model: d.model}, modeOf(d.model), Options{Verify: 5000, Seed: seed + 1})
				if err != nil {
					t.Fatal(err)
				}
				faults := d.wrong(r)
				if v := r.Verification; v.Status != Verified || v.Mismatches != 0 || v.Vectors != 5000 {
					faults = append(faults, fmt.Sprintf("verification: %+v %+v", v, v.Counterexample))
				}
				if r.Batches > 12 {
					faults = append(faults, fmt.Sprint(r.Batches, " batches"))
				}
				if len(faults) > 0 {
					t.Errorf("%s\nunit %+v\ntwin %+v", strings.Join(faults, "\n"), d.model, r.Twin)
				}
				mu.Lock()
				defer mu.Unlock()
				ran++
				for name, f := range r.Features {
					if f.Certainty == Exact || f.Certainty == NotApplicable {
						known[name]++
					}
				}
			})
		}
	})
	t.Logf("decided in %d units: %v", ran, known)
}

// overflowName names IEEE 754's rule by what it does under a model's roundings.
func overflowName(m twin.Model) twin.Overflow {
	all := func(rules ...mma.Rounding) bool {
		return slices.Contains(rules, m.Rounding) && (m.Join == 0 || slices.Contains(rules, m.Join))
	}
	switch {
	case m.Overflow != twin.OverflowIEEE:
		return m.Overflow
	case all(mma.NearestEven, mma.NearestAway):
		return twin.OverflowInfinity
	case all(mma.TowardZero):
		return twin.OverflowSaturate
	}
	return twin.OverflowIEEE
}
