package direct

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// specials tries IEEE 754's rules for infinities and NaNs, which every twin follows.
func (p *Plan) specials() (causes []Cause) {
	type test struct {
		*answer
		name string
		want float64
	}
	var tests []test
	inf, nan := math.Inf(1), math.NaN()
	try := func(name string, want, x, y, c float64) {
		for _, operands := range [][2]float64{{x, y}, {y, x}} {
			a, okA := p.op.In.Round(operands[0])
			b, okB := p.op.B().Round(operands[1])
			if pattern, _ := p.op.Out.Round(c); okA && okB {
				tests = append(tests, test{p.vector(mma.Vector{A: []uint64{a}, B: []uint64{b}, C: pattern}), name, want})
			}
		}
	}
	try("0 × ∞", nan, 0, inf, 0)
	try("∞ × 1", inf, inf, 1, 0)
	try("∞ − ∞", nan, inf, 1, -inf)
	try("a NaN operand", nan, nan, 1, 0)
	try("0 × NaN", nan, nan, 0, 0)
	try("an infinite c", inf, 0, 0, inf)
	try("a NaN c", nan, 0, 0, nan)
	name := func(x float64) string {
		switch {
		case math.IsInf(x, 1):
			return "∞"
		case math.IsInf(x, -1):
			return "−∞"
		case x == 0:
			return "0"
		case math.Abs(x) == p.op.Out.Float(p.op.Out.Largest()):
			return "the largest finite number"
		}
		return strconv.FormatFloat(x, 'g', 6, 64)
	}
	p.run()
	for _, t := range tests {
		text := fmt.Sprintf("%s gives %s, not %s", t.name, name(t.value()), name(t.want))
		if math.IsInf(t.want, 0) && name(t.value()) == "the largest finite number" {
			text = "the result saturates: " + text
		}
		if name(t.value()) != name(t.want) && !slices.ContainsFunc(causes, func(c Cause) bool { return c.Text == text }) && p.predicts(func() *answer {
			at := p.random.IntN(p.op.K)
			v := mma.Vector{A: append(make([]uint64, at), t.A[0]), B: append(make([]uint64, at), t.B[0]), C: t.C}
			return p.vector(v).gives(t.value())
		}) {
			causes = append(causes, cause(text, t.shows("IEEE 754 gives %s.", name(t.want)))...)
		}
	}
	return causes
}

// lane is a product by itself at one position, with its exact value.
type lane struct{ *answer }

func (l lane) right() bool { return l.value() == l.want }

// eachLane puts an operand at each position in turn, as a or as b. The other is the power of two that brings the
// product nearest to 1.
func (p *Plan) eachLane(asB bool, pattern func(mma.Format) uint64) (lanes []lane) {
	own, other := p.op.In, p.op.B()
	if asB {
		own, other = other, own
	}
	x := pattern(own)
	y, _ := vectors.Number(other, 1, min(max(-math.Ilogb(own.Float(x)), other.MinExponent()), other.MaxExponent()))
	for i := range p.op.K {
		v := mma.Vector{A: make([]uint64, i+1), B: make([]uint64, i+1)}
		if v.A[i], v.B[i] = x, y; asB {
			v.A[i], v.B[i] = y, x
		}
		lanes = append(lanes, lane{p.vector(v).gives(own.Float(x) * other.Float(y))})
	}
	return lanes
}

func subnormal(f mma.Format) uint64 {
	x, _ := vectors.Number(f, 1, f.MinExponent()-1)
	return x
}

// anySubnormal puts a subnormal operand of one or two bits at one of some positions. It is predicted to count.
func (p *Plan) anySubnormal(asB bool, positions []int) *answer {
	own, other := p.op.In, p.op.B()
	if asB {
		own, other = other, own
	}
	e := own.MinExponent() - p.between(1, min(own.Precision()-1, 4))
	x, okX := vectors.Number(own, p.sign()*(2+p.random.Int64N(2)), e-1)
	y, okY := vectors.Number(other, p.sign(), min(max(p.between(0, 3)-e, other.MinExponent()), other.MaxExponent()))
	want, at := own.Float(x)*other.Float(y), positions[p.random.IntN(len(positions))]
	if d, _ := p.op.Out.Round(want); !okX || !okY || p.op.Out.Decode(d).Class != mma.Normal {
		return nil
	}
	if asB {
		x, y = y, x
	}
	// Every other time, the products before it are not zero, and cancel with each other and with c.
	terms, size := []vectors.Term{vectors.At(at, 0, 0)}, math.Ilogb(want)
	for i, full := 0, p.sign() > 0; full && i < at+at%2; i++ {
		terms = append(terms, vectors.At(i, int64(1-i%2*2), size))
	}
	if last := &terms[len(terms)-1]; last.At == at && last.M != 0 {
		last.At = vectors.C
	}
	v, ok := vectors.Vector(p.op, terms...)
	if !ok {
		return nil
	}
	v.A[at], v.B[at] = x, y
	return p.vector(v).gives(want)
}

// Subnormals says whether subnormal operands count. Uniform is set only if that is so for a and b at every position.
type Subnormals struct {
	Count, Uniform bool
	Evidence       vectors.Shown
}

// Subnormals multiplies subnormal operands, at every position, by powers of two that make the products normal.
func (p *Plan) Subnormals() Subnormals {
	lanes := slices.Concat(p.eachLane(false, subnormal), p.eachLane(true, subnormal))
	positions := shape.Groups(p.op.K, p.op.K, p.op.K)[0]
	fresh := p.draw(func() *answer { return p.anySubnormal(p.sign() < 0, positions) })
	for _, l := range lanes {
		fresh = append(fresh, l.answer)
	}
	if lanes[0].right() {
		return Subnormals{true, every(fresh, func(a *answer) bool { return a.value() == a.want }),
			lanes[0].shows("a is subnormal, and d is the exact product. So it is for a and b at every position.")}
	}
	return Subnormals{false, every(fresh, func(a *answer) bool { return a.value() == 0 }),
		lanes[0].shows("a is subnormal, and d is zero. So it is for a and b at every position.")}
}

// lanes runs 1 × 1, and then a subnormal a and a subnormal b, at every position.
func (p *Plan) lanes() (causes []Cause) {
	ones := p.eachLane(false, func(f mma.Format) uint64 { x, _ := f.Round(1); return x })
	ofA, ofB := p.eachLane(false, subnormal), p.eachLane(true, subnormal)
	p.run()
	dropped := func(lanes []lane) (at []int) {
		for i, l := range lanes {
			if l.value() == 0 && (&lanes[0] == &ones[0] || ones[i].right()) {
				at = append(at, i)
			}
		}
		return at
	}
	if at := dropped(ones); len(at) > 0 && p.predicts(func() *answer {
		return p.scaledNear(p.between(-6, 6), []vectors.Term{p.short(at[p.random.IntN(len(at))], p.sign(), 0)}).gives(0)
	}) {
		causes = cause("1 × 1 gives 0"+p.where(at), ones[at[0]].shows("d is zero."))
	}
	a, b := dropped(ofA), dropped(ofB)
	flushed := func(name string, at []int, lanes []lane) {
		if len(at) == 0 || !p.predicts(func() *answer { return p.anySubnormal(name == "b" || name == "operand" && p.sign() < 0, at).gives(0) }) {
			return
		}
		text, evidence := "a subnormal "+name+" counts as zero"+p.where(at), []vectors.Shown{lanes[at[0]].shows("d is zero, although the product is a normal number.")}
		if i := slices.IndexFunc(slices.Concat(lanes, ofA, ofB), lane.right); i >= 0 {
			evidence = append(evidence, slices.Concat(lanes, ofA, ofB)[i].shows("This subnormal operand counts."))
			causes = append(causes, cause(text+", and other subnormal operands count", evidence...)...)
		}
	}
	if slices.Equal(a, b) {
		flushed("operand", a, ofA)
	} else {
		flushed("a", a, ofA)
		flushed("b", b, ofB)
	}
	return causes
}

// where names some positions, counting from 1, unless they are all.
func (p *Plan) where(at []int) string {
	const most = 8
	var names []string
	for _, i := range at[:min(len(at), most)] {
		names = append(names, "r"+strconv.Itoa(i+1))
	}
	switch {
	case len(at) == p.op.K:
		return ""
	case len(at) > most:
		names = append(names, fmt.Sprintf("%d more", len(at)-most))
	}
	return " in " + strings.Join(names, ", ")
}
