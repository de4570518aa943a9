// Package direct reads what directed vectors show of a unit by themselves, with no twin: how its blocks round, and
// the oddities that put it outside the family.
//
// Each test lists its vectors in a [Plan], which runs them all in one batch. A test says nothing unless its controls
// come out as they should, since a unit may have several oddities at once.
package direct

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Plan collects the vectors of tests for a unit that adds in some order.
type Plan struct {
	op    mma.Op
	order twin.Order
	// places has one for each term of the widest block, and products those that are its own.
	places, products []int
	answers          []*answer
}

// NewPlan starts an empty plan.
func NewPlan(op mma.Op, order twin.Order) *Plan {
	p := &Plan{op: op, order: order, places: shape.BlockTermPositions(order)[0]}
	for _, b := range order.Blocks() {
		if len(b.Products) > len(p.products) {
			p.products = b.Products
		}
	}
	return p
}

// Vectors lists what the tests need.
func (p *Plan) Vectors() []mma.Vector {
	inputs := make([]mma.Vector, len(p.answers))
	for i, a := range p.answers {
		inputs[i] = a.Vector
	}
	return inputs
}

// Answer takes the results of those vectors. The tests can then be read.
func (p *Plan) Answer(results []vectors.Observation) {
	for i, a := range p.answers {
		a.D = results[i].D
	}
}

// answer is a vector of a test. It is nil if the op cannot form the vector.
type answer struct {
	vectors.Observation
	out   mma.Format
	scale int
}

func (p *Plan) vector(v mma.Vector) *answer {
	a := &answer{Observation: vectors.Observation{Case: vectors.Of(v)}, out: p.op.Out}
	p.answers = append(p.answers, a)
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
func (p *Plan) scaled(terms ...vectors.Term) *answer {
	v, scale, ok := vectors.Scaled(p.op, terms...)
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
	return ok && (a.D == want || m == 0 && a.D == a.out.SignBit())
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
	return vectors.Shown{a.Observation, fmt.Sprintf(format, args...)}
}

func formed(answers ...*answer) bool { return !slices.Contains(answers, nil) }
