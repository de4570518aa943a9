package twin

import (
	"math"
	"math/big"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Step shows the work of one block.
type Step struct {
	// Terms are the block's finite, non-zero terms, and any zero that adds something.
	Terms []Term
	// Alignment rounded each term to a multiple of 2^LastBit, under the largest exponent, Exponent.
	// It is zero if the block aligned nothing: it is exact, or holds an infinity, a NaN or only zeros.
	// Where terms have different aligners, these describe the widest.
	Alignment         mma.Rounding
	Exponent, LastBit int
	// Adjustment is what a sticky bit, or a lack of carry bits, added to the terms. It is nil if they added nothing.
	Adjustment *big.Float
	// Sum is the exact sum of that and of what the terms kept.
	Sum *big.Float
	// Rounding took Sum to Bits significant bits, which gave Result, a pattern in Format. Rounding and Bits are zero
	// if the sum was passed on whole. A value that fits no narrower format is given as the nearest in fp64.
	Rounding mma.Rounding
	Bits     int
	Format   mma.Format
	Result   uint64
	// First, if set, rounded Sum to FirstBits before Rounding did.
	First     mma.Rounding
	FirstBits int
	// Value is the result exactly, with any scales that apply to the sum. It is nil for a NaN.
	Value *big.Float
}

// Term is one value that a block adds. If Product and Step are both −1, it is c.
type Term struct {
	Product     int        // the position of a product, or −1
	Step        int        // the index of the step whose result this is, or −1
	Value, Kept *big.Float // exactly, before and after alignment
	// Alignment and LastBit are this term's own. Alignment is zero if it kept all its bits by rule.
	Alignment mma.Rounding
	LastBit   int
	// Unrounded is the exact product, if a rule for products may have made Value of it. Otherwise it is nil.
	Unrounded *big.Float
}

// Explain computes what [Model.Dot] does, and returns each step. The last one holds the result.
func (m Model) Explain(v mma.Vector) []Step { return m.ExplainScaled(mma.ScaledVector{Vector: v}) }

// ExplainScaled is Explain with block scales.
func (m Model) ExplainScaled(v mma.ScaledVector) []Step {
	s := scalar{trace: &trace{unrounded: map[source]*big.Float{}}}
	s.dot(&m, &v)
	return s.trace.steps
}

// trace records the steps. Its methods do nothing on nil, and are split so that the test for nil is inlined.
type trace struct {
	steps     []Step
	unrounded map[source]*big.Float
}

// anySum is the number of bits from the lowest scaled product of two binary64 numbers to above the highest sum.
const anySum = 5000

func (t *trace) product(x *term) {
	if t != nil {
		t.unrounded[x.from] = x.big()
	}
}

func (t *trace) begin(r *Rounder, terms []term) {
	if t != nil {
		t.newStep(r, terms)
	}
}

func (t *trace) newStep(r *Rounder, terms []term) {
	t.steps = append(t.steps, Step{
		Rounding: r.Rounding, Bits: r.Bits, Format: r.Format, First: r.First, FirstBits: r.FirstBits, Sum: new(big.Float).SetPrec(anySum),
	})
	for i := range terms {
		t.term(terms[i].from).Value = terms[i].big()
	}
}

// term finds a term of the last step, or adds it as a zero.
func (t *trace) term(from source) *Term {
	step := &t.steps[len(t.steps)-1]
	product, earlier := max(int(from), -1), max(-2-int(from), -1)
	i := slices.IndexFunc(step.Terms, func(x Term) bool { return x.Product == product && x.Step == earlier })
	if i < 0 {
		i = len(step.Terms)
		step.Terms = append(step.Terms, Term{
			Product: product, Step: earlier, Value: new(big.Float), Kept: new(big.Float).SetPrec(anySum), Unrounded: t.unrounded[from],
		})
	}
	return &step.Terms[i]
}

func (t *trace) aligned(from source, largest int, a *Aligner) {
	if t != nil {
		t.alignTerm(from, largest, a)
	}
}

func (t *trace) alignTerm(from source, largest int, a *Aligner) {
	if a.Bits == 0 {
		return
	}
	x, step := t.term(from), &t.steps[len(t.steps)-1]
	x.Alignment, x.LastBit = a.Rounding, largest-a.Bits+1
	if step.Alignment == 0 || x.LastBit < step.LastBit {
		step.Alignment, step.Exponent, step.LastBit = x.Alignment, largest, x.LastBit
	}
}

func (t *trace) kept(terms []term) {
	if t != nil {
		t.keepTerms(terms)
	}
}

func (t *trace) keepTerms(terms []term) {
	step := &t.steps[len(t.steps)-1]
	for i := range terms {
		var total *big.Float
		if terms[i].from != adderSource {
			total = t.term(terms[i].from).Kept
		} else if total = step.Adjustment; total == nil {
			total = new(big.Float).SetPrec(anySum)
			step.Adjustment = total
		}
		total.Add(total, terms[i].big())
		step.Sum.Add(step.Sum, terms[i].big())
	}
}

func (t *trace) end(m *Model, r *Rules, c uint64, result *term) {
	if t != nil {
		t.endStep(m, r, c, *result)
	}
}

func (t *trace) endStep(m *Model, r *Rules, c uint64, result term) {
	step := &t.steps[len(t.steps)-1]
	scaled := r.ScaleSums && !slices.ContainsFunc(step.Terms, func(x Term) bool { return x.Product < 0 })
	if result.state&anyNaN == 0 {
		step.Value = result.big()
	}
	if step.Format != 0 && step.Bits != 0 && step.Bits <= step.Format.Precision() && (!scaled || result.state != 0) {
		step.Result = result.pattern(step.Format, m, r, c)
		return
	}
	nearest := math.NaN()
	if step.Value != nil {
		nearest, _ = step.Value.Float64()
	}
	step.Format, step.Result = mma.FP64, math.Float64bits(nearest)
}

func (t *term) big() *big.Float {
	if t.state&anyInf != 0 {
		return new(big.Float).SetInf(t.negative)
	}
	n := new(big.Int).SetUint64(t.hi)
	n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(t.lo)).Mul(n, big.NewInt(t.sign()))
	x := new(big.Float).SetInt(n)
	return x.SetMantExp(x, t.scale)
}
