package probes

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"strconv"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// The assumptions that several tests share. In the comments below, u = 2^(1−p_out).
const (
	assumeChain     = "that c is added first, to contiguous blocks in their own order"
	assumeWide      = "that the aligner and the result both keep all the bits of the output format"
	assumePlain     = "that products are exact, and that one rule aligns every term and forgets the bits that it drops"
	assumeFourRules = "that rounding is toward zero, to nearest even, up or down"
	assumeSingle    = "an fp32 or fp64 output, from which it counts alignment bits"
)

func contiguousChain(k, n int) twin.Order { return shape.Chain(shape.Groups(k, n, n)) }

func paperTests(p premises) []paperTest {
	tests := []paperTest{
		p.alignmentBits(), p.alignmentRounding(), p.blockSize(), p.carryBits(), p.normalisation(),
		p.blockRounding(), p.multiBlockRounding(), p.blockOrder(),
	}
	for i, t := range tests {
		t.unmet = "" // these two come first, since the others may fail only because of them
		t = t.assuming(p.chain, assumeChain).assuming(p.extra >= 0 && p.bits == p.pout, assumeWide).assuming(p.plain, assumePlain)
		tests[i].unmet = cmp.Or(t.unmet, tests[i].unmet)
	}
	return tests
}

// ulp is 2^n × u.
func (p premises) ulp(n int) float64 { return math.Ldexp(1, 1-p.pout+n) }

// onePlus is c = 1 + m × u.
func (p premises) onePlus(m int64) cases.Term { return cases.At(cases.C, 1<<(p.pout-1)+m, 1-p.pout) }

func amongFour(rule string) bool {
	return rule != "" && rule != mma.NearestAway.String() && rule != mma.ToOdd.String()
}

// alignmentBits adds to c = 1 the products u/2, u/4, … u/2^n, u/2^n. They make d = 1 + u only if n extra bits are kept.
func (p premises) alignmentBits() paperTest {
	t := paperTest{name: "extra alignment bits", feature: ExtraAlignmentBits}
	for n := 1; n <= p.extra+1; n++ {
		terms := []cases.Term{cases.At(cases.C, 1, 0), cases.At(n, 1, 1-p.pout-n)}
		for i := range n {
			terms = append(terms, cases.At(i, 1, -p.pout-i))
		}
		t.vectors = append(t.vectors, terms)
	}
	t.read = func(d []float64) (string, []int) {
		n := slices.IndexFunc(d, func(x float64) bool { return x != 1+p.ulp(0) })
		if n < 0 {
			return "more than " + strconv.Itoa(len(d)-1), []int{len(d) - 1}
		}
		return strconv.Itoa(n), slices.Compact([]int{max(n-1, 0), n})
	}
	cuts := p.rounding == mma.TowardZero.String() || p.rounding == mma.Down.String()
	return t.assuming(p.pout >= 24, assumeSingle).
		assuming(p.alignment == mma.TowardZero.String(), "that alignment truncates").
		assuming(p.extra+1 < p.size, "that a block has two more products than extra bits").
		assuming(cuts || p.extra == 0, "that the rounding of the block does not make up for a lost bit")
}

// alignmentRounding adds to c = ±1 two products that are each ±0.75 of the aligner's last bit.
func (p premises) alignmentRounding() paperTest {
	e := min(max(p.extra, 0), 1)
	return roundingTest("alignment rounding", AlignmentRounding, 1, 1+p.ulp(1-e),
		cases.At(cases.C, 1, 0), cases.At(0, 3, -p.pout-e-1), cases.At(1, 3, -p.pout-e-1)).
		assuming(p.pout >= 24, assumeSingle).
		assuming(p.extra <= 1, "at most one extra alignment bit").
		assuming(p.size >= 2, "two products in a block").
		assuming(amongFour(p.alignment), assumeFourRules)
}

// blockSize is the first half of Algorithm 1. c = ±(1 + u), r_1 = ±1 and r_k = ±u give ±(2 + 2u) only while r_k is
// in the first block.
func (p premises) blockSize() paperTest {
	t := paperTest{name: "block size (Algorithm 1)", feature: BlockSize}
	for k := 2; k <= p.k; k++ {
		terms := []cases.Term{p.onePlus(1), cases.At(0, 1, 0), cases.At(k-1, 1, 1-p.pout)}
		t.vectors = append(t.vectors, terms, cases.Negated(-1, terms...))
	}
	t.read = func(d []float64) (string, []int) {
		i := slices.IndexFunc(d, func(x float64) bool { return math.Abs(x) != 2+p.ulp(1) })
		if i < 0 { // the next block is a second instruction
			return strconv.Itoa(p.k), []int{len(d) - 2}
		}
		return strconv.Itoa(i/2 + 1), slices.Compact([]int{max(i-2, i%2), i})
	}
	return t.assuming(p.k >= 2, "two products in an instruction").
		assuming(p.extra > 0 || p.pout < 24 || p.alignment == mma.TowardZero.String() || p.alignment == mma.NearestEven.String(),
			"that alignment does not make up for a bit that the first block lost").
		assuming(amongFour(p.rounding), assumeFourRules)
}

// carryBits is the second half of Algorithm 1. With r = 2 − 2^(1−p_in), it adds k − 1 products r, one product u, and
// c = r + u + 2u + … with ⌈log2 k⌉ low bits. Carries at both ends make the sum exact only if none is lost.
func (p premises) carryBits() paperTest {
	t := paperTest{name: "extra carry bits (Algorithm 1)", feature: ExtraCarryBits}
	largest := int64(1)<<p.pin - 1
	fits := p.pout > p.pin+bits.Len(uint(max(p.size, 0)))
	var sums []float64
	for k := 2; k <= p.size && fits; k++ {
		low := bits.Len(uint(k - 1))
		terms := []cases.Term{cases.At(cases.C, largest<<(p.pout-p.pin)+1<<low-1, 1-p.pout), cases.At(k-1, 1, 1-p.pout)}
		for i := range k - 1 {
			terms = append(terms, cases.At(i, largest, 1-p.pin))
		}
		t.vectors, sums = append(t.vectors, terms), append(sums, float64(k)*math.Ldexp(float64(largest), 1-p.pin)+p.ulp(low))
	}
	t.read = func(d []float64) (string, []int) {
		for i, x := range slices.Backward(d) {
			if x == sums[i] {
				return strconv.Itoa(math.Ilogb(sums[i])), []int{i}
			}
		}
		return "0", nil
	}
	return t.assuming(p.size == 1 || fits, "that the output has more bits than an input and its carries")
}

// normalisation has a case for each kind of accumulator. With no carry bits, it must be immediate. With no extra
// alignment bits, c = 2 − u and three products u give 2 + 2u only if it is late. With both, c = 1 − 4u and two
// products 4u + u/2 give 1 + 5u only if it is late.
func (p premises) normalisation() paperTest {
	t := paperTest{feature: ImmediateNormalisation}
	late := func(want float64) func([]float64) (string, []int) {
		return func(d []float64) (string, []int) { return strconv.FormatBool(d[0] != want), []int{0} }
	}
	switch {
	case p.size == 1:
		t.name, t.read = "normalisation, with no carry bits", func([]float64) (string, []int) { return "true", nil }
		return t
	case p.extra == 0:
		t.name, t.read = "normalisation, with carry bits only", late(2+p.ulp(1))
		t.vectors = [][]cases.Term{{
			cases.At(cases.C, 1<<p.pout-1, 1-p.pout), cases.At(0, 1, 1-p.pout), cases.At(1, 1, 1-p.pout), cases.At(2, 1, 1-p.pout),
		}}
		return t.assuming(p.size >= 3, "three products in a block")
	}
	t.name, t.read = "normalisation, with carry and alignment bits", late(1+5*p.ulp(0))
	t.vectors = [][]cases.Term{{cases.At(cases.C, 1<<p.pout-8, -p.pout), cases.At(0, 9, -p.pout), cases.At(1, 9, -p.pout)}}
	return t
}

// blockRounding adds c = ±(1 + 3u) and three products ±1. The carries push 3u below the last bit of the result.
func (p premises) blockRounding() paperTest {
	return roundingTest("rounding of a block", BlockRounding, 4, 4+p.ulp(2),
		p.onePlus(3), cases.At(0, 1, 0), cases.At(1, 1, 0), cases.At(2, 1, 0)).
		assuming(p.size >= 3, "three products in a block").
		assuming(amongFour(p.rounding), assumeFourRules)
}

// multiBlockRounding adds c = ±(1 + u) and, in the second block, the product ±0.75u.
func (p premises) multiBlockRounding() paperTest {
	second := max(p.size, 0) % p.k // where one block fills the instruction, a second instruction starts at 0 again
	return roundingTest("rounding between blocks", MultiBlockRounding, 1+p.ulp(0), 1+p.ulp(1),
		p.onePlus(1), cases.At(second, 3, -p.pout-1)).
		assuming(p.pout < 24 || p.extra >= 2 || p.extra == 1 && p.alignment == mma.TowardZero.String(),
			"that some of its small product outlasts alignment").
		assuming(amongFour(p.across), assumeFourRules)
}

// blockOrder gives 1, −1 and u/16 to c, T1 and T2 in turn. The small term survives only if it is added last.
func (p premises) blockOrder() paperTest {
	t := paperTest{name: "order of c, T1 and T2", feature: BlockOrder}
	places := []int{cases.C, 0, max(p.size, 0)}
	for last := range places {
		t.vectors = append(t.vectors, []cases.Term{
			cases.At(places[(last+1)%3], 1, 0), cases.At(places[(last+2)%3], -1, 0), cases.At(places[last], 1, -p.pout-3),
		})
	}
	t.read = func(d []float64) (string, []int) {
		if last := slices.Index(d, p.ulp(-4)); last >= 0 {
			return []string{"(T1+T2)+c", "(c+T2)+T1", "(c+T1)+T2"}[last], []int{0, 1, 2}
		}
		return "none of its outcomes", []int{0, 1, 2}
	}
	return t.assuming(p.size < p.k && p.k <= 2*p.size, "two blocks in an instruction")
}
