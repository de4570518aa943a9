// Package direct reads what directed vectors show of a unit by themselves, with no twin: how its blocks round, and
// the oddities that put it outside the family.
//
// A test first reads a few vectors, with controls, since a unit may have several oddities at once. What it reads is
// only a guess until it has predicted hundreds of fresh vectors of that kind, and done better than any rival explanation.
package direct

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Plan runs tests on a unit that adds in some order.
type Plan struct {
	op    mma.Op
	order twin.Order
	// places has one for each term of the widest block, and products those that are its own.
	places, products []int
	// waiting holds the vectors that have yet to run.
	waiting []*answer
	ask     func([]mma.Vector) []vectors.Observation
	random  *rand.Rand
}

// NewPlan starts an empty plan. ask runs vectors on the unit.
func NewPlan(op mma.Op, order twin.Order, ask func([]mma.Vector) []vectors.Observation) *Plan {
	p := &Plan{op: op, order: order, places: shape.BlockTermPositions(order)[0], ask: ask}
	p.random = rand.New(rand.NewPCG(1, 1)) //nolint:gosec // a probe must repeat itself
	for _, b := range order.Blocks() {
		if len(b.Products) > len(p.products) {
			p.products = b.Products
		}
	}
	return p
}

// run sends the vectors that wait, as one batch.
func (p *Plan) run() {
	inputs := make([]mma.Vector, len(p.waiting))
	for i, a := range p.waiting {
		inputs[i] = a.Vector
	}
	for i, o := range p.ask(inputs) {
		p.waiting[i].D = o.D
	}
	p.waiting = nil
}

// answer is a vector of a test. It is nil if the op cannot form the vector.
type answer struct {
	vectors.Observation
	out   mma.Format
	scale int
	// want is what a fresh vector is predicted to give, without its scale.
	want float64
}

func (p *Plan) vector(v mma.Vector) *answer {
	a := &answer{Observation: vectors.Observation{Case: vectors.Of(v)}, out: p.op.Out}
	p.waiting = append(p.waiting, a)
	return a
}

// exactly asks for the sum of terms.
func (p *Plan) exactly(terms ...vectors.Term) *answer {
	if v, ok := vectors.Vector(p.op, terms...); ok {
		return p.vector(v)
	}
	return nil
}

// scaled asks for the sum of terms at any scale, which the answer then leaves out.
func (p *Plan) scaled(terms ...vectors.Term) *answer { return p.scaledNear(0, terms) }

func (p *Plan) scaledNear(wanted int, terms []vectors.Term) *answer {
	v, scale, ok := vectors.ScaledNear(p.op, wanted, terms...)
	if !ok {
		return nil
	}
	a := p.vector(v)
	a.scale = scale
	return a
}

func (a *answer) value() float64 { return math.Ldexp(a.out.Float(a.D), -a.scale) }

// is reports whether the vector was formed and gave m × 2^e.
func (a *answer) is(m int64, e int) bool {
	if a == nil {
		return false
	}
	want, ok := vectors.Number(a.out, m, e+a.scale)
	return ok && (a.D == want || m == 0 && a.D == a.out.Negate(0))
}

// holds reports whether the vector was formed, and could give m × 2^e as a normal number.
func (a *answer) holds(m int64, e int) bool {
	if a == nil {
		return false
	}
	want, ok := vectors.Number(a.out, m, e+a.scale)
	return ok && a.out.Decode(want).Class == mma.Normal
}

func (a *answer) shows(format string, args ...any) vectors.Shown {
	return a.Shows(format, args...)
}

func formed(answers ...*answer) bool { return !slices.Contains(answers, nil) }
