package paper

import (
	"math"
	"math/bits"
	"slices"
	"strconv"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// The paper's section "Features of the Accumulator".

// alignmentBits adds to c = 1 the products u/2, u/4, … u/2^n, u/2^n. They make d = 1 + u only if n extra bits are kept.
func (p known) alignmentBits() test {
	t := test{name: "extra alignment bits", feature: "extra_alignment_bits"}
	for n := 1; n <= p.Extra+1; n++ {
		terms := []vectors.Term{vectors.At(vectors.C, 1, 0), vectors.At(n, 1, 1-p.pout-n)}
		for i := range n {
			terms = append(terms, vectors.At(i, 1, -p.pout-i))
		}
		t.inputs = append(t.inputs, terms)
	}
	t.read = func(d []float64) (string, []int) {
		n := slices.IndexFunc(d, func(x float64) bool { return x != 1+p.ulp(0) })
		if n < 0 {
			return "more than " + strconv.Itoa(len(d)-1), []int{len(d) - 1}
		}
		return strconv.Itoa(n), slices.Compact([]int{max(n-1, 0), n})
	}
	cuts := p.Rounding == mma.TowardZero.String() || p.Rounding == mma.Down.String()
	return t.assuming(p.pout >= 24, assumeSingle).
		assuming(p.Alignment == mma.TowardZero.String(), "that alignment truncates").
		assuming(p.Extra+1 < p.Size, "that a block has two more products than extra bits").
		assuming(cuts || p.Extra == 0, "that the rounding of the block does not make up for a lost bit")
}

// normalisation has a case for each kind of accumulator. With no carry bits, it must be immediate. With no extra
// alignment bits, c = 2 − u and three products u give 2 + 2u only if it is late. With both, c = 1 − 4u and two
// products 4u + u/2 give 1 + 5u only if it is late.
func (p known) normalisation() test {
	t := test{feature: "immediate_normalisation"}
	late := func(want float64) func([]float64) (string, []int) {
		return func(d []float64) (string, []int) { return strconv.FormatBool(d[0] != want), []int{0} }
	}
	switch {
	case p.Size == 1:
		t.name, t.read = "normalisation, with no carry bits", func([]float64) (string, []int) { return "true", nil }
		return t
	case p.Extra == 0:
		t.name, t.read = "normalisation, with carry bits only", late(2+p.ulp(1))
		t.inputs = [][]vectors.Term{{
			vectors.At(vectors.C, 1<<p.pout-1, 1-p.pout), vectors.At(0, 1, 1-p.pout), vectors.At(1, 1, 1-p.pout), vectors.At(2, 1, 1-p.pout),
		}}
		return t.assuming(p.Size >= 3, "three products in a block")
	}
	t.name, t.read = "normalisation, with carry and alignment bits", late(1+5*p.ulp(0))
	t.inputs = [][]vectors.Term{{vectors.At(vectors.C, 1<<p.pout-8, -p.pout), vectors.At(0, 9, -p.pout), vectors.At(1, 9, -p.pout)}}
	return t
}

// carryBits is the second half of Algorithm 1. With r = 2 − 2^(1−p_in), it adds k − 1 products r, one product u, and
// c = r + u + 2u + … with ⌈log2 k⌉ low bits. Carries at both ends make the sum exact only if none is lost.
func (p known) carryBits() test {
	t := test{name: "extra carry bits (Algorithm 1)", feature: "extra_carry_bits"}
	largest := int64(1)<<p.pin - 1
	fits := p.pout > p.pin+bits.Len(uint(max(p.Size, 0)))
	var sums []float64
	for k := 2; k <= p.Size && fits; k++ {
		low := bits.Len(uint(k - 1))
		terms := []vectors.Term{vectors.At(vectors.C, largest<<(p.pout-p.pin)+1<<low-1, 1-p.pout), vectors.At(k-1, 1, 1-p.pout)}
		for i := range k - 1 {
			terms = append(terms, vectors.At(i, largest, 1-p.pin))
		}
		t.inputs, sums = append(t.inputs, terms), append(sums, float64(k)*math.Ldexp(float64(largest), 1-p.pin)+p.ulp(low))
	}
	t.read = func(d []float64) (string, []int) {
		for i, x := range slices.Backward(d) {
			if x == sums[i] {
				return strconv.Itoa(math.Ilogb(sums[i])), []int{i}
			}
		}
		return "0", nil
	}
	return t.assuming(p.Size == 1 || fits, "that the output has more bits than an input and its carries")
}
