package twin

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

// The reference below follows the documentation of Model with whole numbers, and shares no arithmetic with the twin.
// A finite value x is held as x × 2^point. A float64 carries every result, and does the arithmetic of specials.
const point = 2400

func whole(x float64) *big.Int {
	f := big.NewFloat(x)
	n, _ := f.SetMantExp(f, point).Int(nil)
	return n
}

func bigPower(e int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(e+point)) }

func exponentOf(n *big.Int) int { return n.BitLen() - 1 - point }

// multiple rounds n to a multiple of 2^e.
func multiple(n *big.Int, e int, rule mma.Rounding) *big.Int {
	unit := bigPower(e)
	q, rest := new(big.Int).QuoRem(new(big.Int).Abs(n), unit, new(big.Int))
	half := new(big.Int).Lsh(rest, 1).Cmp(unit)
	if rest.Sign() != 0 && map[mma.Rounding]bool{
		mma.NearestEven: half > 0 || half == 0 && q.Bit(0) == 1, mma.NearestAway: half >= 0,
		mma.Up: n.Sign() > 0, mma.Down: n.Sign() < 0, mma.ToOdd: q.Bit(0) == 0,
	}[rule] {
		q.Add(q, big.NewInt(1))
	}
	return q.Mul(q.Mul(q, unit), big.NewInt(int64(n.Sign())))
}

// addend is a term of a block. exact is nil for a zero, an infinity or a NaN.
type addend struct {
	special  float64
	exact    *big.Int
	exponent int
}

func isNumber(x float64) bool { return x != 0 && !math.IsInf(x, 0) && !math.IsNaN(x) }

func read(f mma.Format, pattern uint64, flush bool) float64 {
	x := f.Float(pattern)
	if flush && math.Abs(x) < math.Ldexp(1, f.MinExponent()) {
		return math.Copysign(0, x)
	}
	return x
}

func addendOf(f mma.Format, x float64) addend {
	if !isNumber(x) {
		return addend{special: x}
	}
	return addend{exact: whole(x), exponent: max(exponentOf(whole(x)), f.MinExponent())}
}

func productOf(m Model, a, b float64) addend {
	if !isNumber(a) || !isNumber(b) {
		return addend{special: a * b}
	}
	x, y := addendOf(m.In, a), addendOf(m.In, b)
	p := addend{exact: new(big.Int).Rsh(new(big.Int).Mul(x.exact, y.exact), point), exponent: x.exponent + y.exponent}
	if m.NormaliseProducts {
		p.exponent = exponentOf(p.exact)
	}
	return p
}

// referenceBlock adds terms by the rules of m, and rounds the sum to f.
func referenceBlock(m Model, f mma.Format, terms []addend) float64 {
	special, numbers, largest, signs := 0.0, 0, math.MinInt, map[bool]bool{}
	for _, t := range terms {
		if t.exact != nil {
			numbers, largest = numbers+1, max(largest, t.exponent)
		} else {
			special, signs[math.Signbit(t.special)] = special+t.special, true
		}
	}
	if special != 0 {
		return special
	}
	if m.Floor != 0 {
		largest = max(largest, m.Floor)
	}
	sum := new(big.Int)
	for _, t := range terms {
		switch {
		case t.exact == nil:
		case m.Exact:
			sum.Add(sum, t.exact)
		default:
			sum.Add(sum, multiple(t.exact, largest-max(m.Out.Precision(), 24)+1-m.ExtraBits, m.Alignment))
		}
	}
	if sum.Sign() != 0 {
		return referenceRound(m, f, sum)
	}
	negative := m.Rounding == mma.Down
	if numbers == 0 && len(signs) == 1 {
		negative = signs[true]
	}
	if negative && m.Zero == ZeroIEEE {
		return math.Copysign(0, -1)
	}
	return 0
}

func referenceRound(m Model, f mma.Format, sum *big.Int) float64 {
	sign, emin := float64(sum.Sign()), f.MinExponent()
	rounded := multiple(sum, max(exponentOf(sum), emin)-m.ResultBits+1, m.Rounding)
	judged := map[Flush]*big.Int{
		FlushBeforeRounding: sum, FlushAfterRounding: multiple(sum, exponentOf(sum)-m.ResultBits+1, m.Rounding), FlushSubnormal: rounded,
	}[m.FlushResults]
	switch {
	case rounded.Sign() == 0 || judged != nil && exponentOf(judged) < emin:
		if m.Zero == ZeroPositive {
			return 0
		}
		return math.Copysign(0, sign)
	case exponentOf(rounded) > f.MaxExponent():
		outward := m.Rounding != mma.TowardZero && m.Rounding != mma.ToOdd &&
			(m.Rounding != mma.Up || sign > 0) && (m.Rounding != mma.Down || sign < 0)
		if m.Overflow == OverflowInfinity || m.Overflow == OverflowIEEE && outward {
			return math.Inf(int(sign))
		}
		return sign * math.Ldexp(2-math.Ldexp(1, 1-m.ResultBits), f.MaxExponent())
	}
	x := new(big.Float).SetInt(rounded)
	result, _ := x.SetMantExp(x, -point).Float64()
	return result
}

func reference(m Model, v mma.Vector) uint64 {
	ieeeAddition := func(f mma.Format, rule mma.Rounding) Model {
		rules := m
		rules.Exact, rules.Rounding, rules.ResultBits = true, rule, f.Precision()
		return rules
	}
	f := m.SumFormat()
	var sums []float64
	for _, b := range m.Order.Blocks() {
		var terms []addend
		for _, s := range b.Sums {
			terms = append(terms, addendOf(f, sums[s]))
		}
		if b.C {
			terms = append(terms, addendOf(m.Out, read(m.Out, v.C, m.FlushC)))
		}
		if m.FromZero && terms == nil {
			terms = append(terms, addend{})
		}
		for _, p := range b.Products {
			terms = append(terms, productOf(m, read(m.In, v.A[p], m.FlushInputs), read(m.In, v.B[p], m.FlushInputs)))
		}
		rules := m
		if m.Join != 0 && len(b.Products) == 0 {
			rules = ieeeAddition(f, m.Join)
		}
		sums = append(sums, referenceBlock(rules, f, terms))
	}
	d := sums[len(sums)-1]
	if m.WideSums {
		d = referenceBlock(ieeeAddition(m.Out, mma.NearestEven), m.Out, []addend{addendOf(f, d)})
	}
	if math.IsNaN(d) && m.NaN != 0 {
		return m.NaN
	}
	pattern, _ := m.Out.Round(d)
	return pattern
}

func TestDotFollowsThePlainReference(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(3, 0))
	models := catalogueModels()
	for range 600 {
		m := drawModel(r)
		if r.IntN(6) == 0 {
			m.In, m.Out, m.WideSums, m.ResultBits, m.NaN = mma.FP64, mma.FP64, false, 53-r.IntN(3), 0
		}
		models = append(models, m)
	}
	classes := map[mma.Class]int{}
	for _, m := range models {
		if m.Rules != nil || m.Variant != (mma.Variant{}) {
			continue
		}
		batch := drawBatch(r, &m, 64)
		for i := range batch.Len() {
			v := batch.Vector(i).Vector
			got, want := m.Dot(v), reference(m, v)
			if classes[m.Out.Decode(want).Class]++; got != want {
				t.Fatalf("%+v\non %#x\ngives %#x, and the reference %#x", m, v, got, want)
			}
		}
	}
	for class := mma.Zero; class <= mma.NaN; class++ {
		if classes[class] < 200 {
			t.Errorf("only %d results had class %d", classes[class], class)
		}
	}
}

func TestAChainOfExactBlocksIsTheHardwaresFMA(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(4, 0))
	m := ieee(mma.Mode{In: mma.FP64, Out: mma.FP64}, chain(4, 1))
	batch := drawBatch(r, &m, 20_000)
	for i := range batch.Len() {
		v := batch.Vector(i).Vector
		want := math.Float64frombits(v.C)
		for p := range v.A {
			want = math.FMA(math.Float64frombits(v.A[p]), math.Float64frombits(v.B[p]), want)
		}
		if got := m.Dot(v); !m.Agrees(math.Float64bits(want), got) {
			t.Fatalf("%#x gives %#x, and math.FMA %#x", v, got, math.Float64bits(want))
		}
	}
}

func TestExplainShowsTheStepsOfDot(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(5, 0))
	for range 200 {
		m := drawModel(r)
		batch := drawBatch(r, &m, 8)
		for i := range batch.Len() {
			v := batch.Vector(i).Vector
			steps := m.Explain(v)
			if last := steps[len(steps)-1]; last.Result != m.Dot(v) || last.Format != m.Out {
				t.Fatalf("%+v on %#x: the last step gives %#x, and Dot %#x", m, v, last.Result, m.Dot(v))
			}
			for _, step := range steps {
				for _, term := range step.Terms {
					want, _ := new(big.Float).SetMantExp(term.Value, point).Int(nil)
					if step.Alignment != 0 {
						want = multiple(want, step.LastBit, step.Alignment)
					}
					if kept, _ := new(big.Float).SetMantExp(term.Kept, point).Int(nil); kept.Cmp(want) != 0 {
						t.Fatalf("%+v on %#x: %x was kept as %x", m, v, term.Value, term.Kept)
					}
				}
			}
		}
	}
}
