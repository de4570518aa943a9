package twin

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Bound is a worst-case bound on the error of a dot product with c = 0: |d − a·b| ≤ Relative × |a|·|b|.
// With a plan's alpha, both a·b and |a|·|b| are multiplied by it.
type Bound struct {
	Relative float64
	// Assumptions are what must be true of the vectors.
	Assumptions []string
}

// Bound derives a bound for dot products of length k from the model's stages and the plan. It holds to all orders.
// If there is none, the error says why.
func (m Model) Bound(p Plan, k int) (Bound, error) {
	if err := cmp.Or(m.Validate(), p.Check(m, k)); err != nil {
		return Bound{}, err
	}
	b := bounder{model: &m, rules: m.Staged(), outside: mma.FP32, lowest: noExponent}
	if m.Out == mma.FP64 {
		b.outside = mma.FP64
	}
	relative := b.split(&p.Split, k, 0)
	for i := 0; i < len(p.Edges) && k == p.Shape[1]; i++ {
		relative = max(relative, b.split(&p.Edges[i].Split, k, 0))
	}
	if p.Alpha != nil { // it is rounded, and so is the product
		relative = b.stored(b.stored(relative, b.outside), b.outside)
	}
	if relative = b.stored(relative, p.Cast); b.err == nil && !(relative < math.MaxFloat32) {
		b.err = errors.New("its roundings are so coarse that the bound says nothing at this length")
	}
	if b.err != nil {
		return Bound{}, b.err
	}
	return Bound{relative, b.assumptions()}, nil
}

// termBound bounds a term. S is the sum of the magnitudes of the exact products that went into it.
type termBound struct {
	err   float64 // its error is at most err × S
	place float64 // 2^exponent is at most place × S, where the exponent is the one that aligners see
	size  float64 // its magnitude is at most size × 2^exponent
}

// normalised bounds a term that is aligned by its own exponent.
func normalised(err float64) termBound { return termBound{err, 1 + err, 2} }

// bounder follows a model's blocks as [scalar] does, with bounds in place of values.
type bounder struct {
	model   *Model
	rules   Rules
	outside mma.Format // of the plan's own arithmetic
	lowest  int        // the highest of all floors and smallest normal exponents
	err     error
}

func (b *bounder) assumptions() []string {
	list := []string{"no operand is subnormal", "nothing overflows", fmt.Sprintf("no product or sum lies between 0 and 2^%d", b.lowest)}
	if stages := b.rules.Stages(); slices.ContainsFunc(stages[:], func(s *Stage) bool { return s.ZerosAlign }) {
		list[0] = "no operand is subnormal or zero"
	}
	if b.model.Scale != 0 {
		list = append(list, "all scales are 1")
	}
	return list
}

// lastPlaces is the most that a rounding changes a value by, in units of the last place that is kept.
func lastPlaces(rule mma.Rounding) float64 {
	if rule == mma.NearestEven || rule == mma.NearestAway {
		return 0.5
	}
	return 1
}

// compound is the relative error after a further one.
func compound(err, further float64) float64 { return err + further + err*further }

// rounded is the relative error after a rounder.
func (b *bounder) rounded(err float64, r Rounder) float64 {
	if r.Format != 0 {
		b.lowest = max(b.lowest, r.Format.MinExponent())
	}
	if r.First != 0 {
		err = compound(err, math.Ldexp(lastPlaces(r.First), 1-r.FirstBits))
	}
	if r.Bits != 0 {
		err = compound(err, math.Ldexp(lastPlaces(r.Rounding), 1-r.Bits))
	}
	return err
}

// stored is the relative error after rounding to nearest in a format, if there is one.
func (b *bounder) stored(err float64, f mma.Format) float64 {
	if f == 0 {
		return err
	}
	return b.rounded(err, Rounder{Format: f, Bits: f.Precision(), Rounding: mma.NearestEven})
}

// split bounds a split of k products, whose first chain starts from a sum with the error start. The errors of several
// terms come to at most the largest of them, since each is relative to its own share of S.
func (b *bounder) split(s *Split, k int, start float64) float64 {
	if s.isChain() {
		for range ceilDiv(k, b.model.K()) {
			start = b.instruction(start)
		}
		return start
	}
	part := func(i int, start float64) float64 {
		return b.stored(b.split(s.within(i), s.part(&positions{length: k}, i).length, start), s.Store)
	}
	n := s.count(k)
	if s.Join == JoinChain {
		for i := range n {
			if start = b.stored(part(i, start), s.Sum); i < n-1 && s.returnsWider(i, b.model.Out, b.outside) {
				start = b.stored(start, b.model.Out)
			}
		}
		return start
	}
	tree, _ := s.Join.tree(n) // the plan was checked
	if tree == nil {
		tree = &joinTree{terms: make([]joinTree, n)}
		for i := range tree.terms {
			tree.terms[i].part = i
		}
	}
	var join func(t *joinTree) float64
	join = func(t *joinTree) float64 {
		if t.terms == nil && t.part == 0 {
			return b.stored(part(0, start), s.Sum)
		} else if t.terms == nil {
			return part(t.part, 0)
		}
		err := join(&t.terms[0])
		for i := 1; i < len(t.terms); i++ {
			err = b.stored(b.stored(max(err, join(&t.terms[i])), b.outside), s.Sum)
		}
		return err
	}
	return join(tree)
}

// returnsWider reports whether the sum of part i may be no number of the instruction's output format.
func (s *Split) returnsWider(i int, out, outside mma.Format) bool {
	return out != outside && (!s.within(i).isChain() || s.Store != 0 || s.Sum != 0)
}

// instruction bounds one instruction, given the error of its c.
func (b *bounder) instruction(c float64) float64 {
	m, r := b.model, &b.rules
	product := b.product()
	var sums []termBound
	var scratch Stage
	for i, block := range m.Order.Blocks() {
		terms := [3][]termBound{productKind: slices.Repeat([]termBound{product}, len(block.Products))}
		for _, earlier := range block.Sums {
			of := sumKind
			if m.Order.Accumulates(earlier) {
				of = accumulatorKind
			}
			terms[of] = append(terms[of], sums[earlier])
		}
		if block.C {
			terms[accumulatorKind] = append(terms[accumulatorKind], normalised(c))
		}
		sums = append(sums, b.block(r.followed(m.Order, i, &scratch), terms))
	}
	err := sums[len(sums)-1].err
	if r.roundsAgain() {
		err = b.rounded(err, r.Final)
	}
	return err
}

func (b *bounder) product() termBound {
	err := b.rounded(0, b.rules.Product)
	largest := func(f mma.Format) float64 { return 2 - math.Ldexp(2, -f.Precision()) }
	size := largest(b.model.In) * largest(b.model.Op("").B())
	if b.rules.NormaliseProducts {
		return normalised(err)
	}
	return termBound{err, 1, size * (1 + err)}
}

// block bounds a block whose terms are listed by kind.
func (b *bounder) block(s *Stage, terms [3][]termBound) termBound {
	if s.Floor != 0 {
		b.lowest = max(b.lowest, s.Floor)
	}
	// lost and size are in units of 2^largest, where largest is the exponent to which the block aligns.
	var err, place, lost, size, coarsest float64
	if s.Floor != 0 {
		place = 1
	}
	for kind, a := range s.aligners() {
		last := math.Ldexp(2, -a.Bits)
		for _, t := range terms[kind] {
			err, place = max(err, t.err), max(place, math.Ldexp(t.place, -a.Headroom))
			var change, growth float64
			if a.Bits != 0 {
				change = last * lastPlaces(a.Rounding)
			}
			if a.Rounding != mma.TowardZero {
				growth = change
			}
			if a.Reach != 0 {
				change = max(change, math.Ldexp(t.size, -a.Reach-1))
			}
			if change != 0 {
				coarsest = max(coarsest, last)
			}
			if s.Complement && a.Bits != 0 {
				if growth += last; a.Rounding != mma.TowardZero { // truncation and the complement pull in opposite ways
					change += last
				}
			}
			lost, size = lost+change, size+math.Ldexp(t.size, a.Headroom)+growth
		}
	}
	if s.Wrap != "" && size >= math.Ldexp(2, s.CarryBits) {
		b.err = errors.New("its adder can run out of carry bits, and then loses most of a sum")
	}
	sticky := coarsest * map[Sticky]float64{StickyRounding: math.Ldexp(1, -farBelow), StickyBelow: 0.5, StickyLast: 1}[s.Sticky]
	err = b.rounded(compound(err+(lost+sticky)*place, math.Ldexp(2, -wholeBits)), s.Result)
	switch s.Exponent {
	case "":
		return normalised(err)
	case ExponentLargest:
		return termBound{err, place, (size + sticky) * (1 + b.rounded(math.Ldexp(2, -wholeBits), s.Result))}
	}
	// The exponent is 0 or that of the largest term, and S is at least the smallest product of normal numbers.
	smallest := b.model.In.MinExponent() + b.model.Op("").B().MinExponent()
	return termBound{err, max(place, math.Ldexp(1, -smallest)), math.Inf(1)}
}
