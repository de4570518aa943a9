package staged

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// design is a point of the search.
type design struct {
	structure
	rules twin.Rules
}

// structure is an order of addition in two parts, since cancellation shows where sums are rounded, but not the groups
// that are passed on whole between two roundings.
type structure struct {
	steps twin.Order
	inner inner
}

// inner is how each block of the steps adds its products.
type inner struct {
	group, run int // groups of so many products, dealt a run of neighbours at a time; zero for no groups
	chained    bool
	merge      merge
}

type merge uint8

const (
	unmerged merge = iota // the groups go straight into the step
	merged                // one block adds them first
	pairwise              // a tree of pairs does
)

// innersOf lists the ways to add a step of n products.
func innersOf(n int) []inner {
	all := []inner{{}}
	for group := n; group >= 2; group-- {
		if n%group != 0 && group&(group-1) != 0 {
			continue
		}
		for _, run := range slices.Compact([]int{group, 1, 2, 4, 8}) {
			if run != group && (run > group || group%run != 0 || n%group != 0 || group == n) {
				continue
			}
			for m := unmerged; m <= pairwise && group<<m <= n; m++ {
				all = append(all, inner{group, run, false, m})
				if n/group <= 4 && group > 2 && run <= 1 || group == n && n > 2 {
					all = append(all, inner{group, run, true, m})
				}
			}
		}
	}
	return all
}

// stepsOf lists chains of steps of each size, after the orders that a survey found.
func stepsOf(k int, surveyed []twin.Order) (all []twin.Order) {
	add := func(o twin.Order) {
		if !slices.ContainsFunc(all, o.Equal) {
			all = append(all, o)
		}
	}
	for _, o := range surveyed[:min(len(surveyed), 2)] {
		add(shape.Fused(o))
		for _, unfused := range shape.Unfused(o) {
			if !shape.ProductsAlone(unfused) { // a rule for products says that more plainly
				add(unfused)
			}
		}
	}
	for n := k; n >= 1; n-- {
		if k%n != 0 && n > 16 && n&(n-1) != 0 {
			continue
		}
		groups := slices.Collect(slices.Chunk(shape.Groups(k, k, k)[0], n))
		add(shape.Chain(groups))
		if k%n == 0 && n > 1 {
			slices.Reverse(groups)
			add(shape.Chain(groups))
			for run := 1; run < n && n%run == 0; run *= 2 {
				add(shape.Chain(shape.Groups(k, n, run)))
			}
		}
	}
	return all
}

// widest is the largest number of products in a block.
func widest(o twin.Order) (n int) {
	for _, b := range o.Blocks() {
		n = max(n, len(b.Products))
	}
	return n
}

// order builds the whole order.
func (s structure) order() twin.Order {
	if s.inner.group == 0 || widest(s.steps) == 1 { // the rules for products say all that a group of one could
		return s.steps
	}
	var blocks []twin.Block
	add := func(b twin.Block) []int {
		if !b.C && len(b.Products) == 0 && len(b.Sums) == 1 {
			return b.Sums
		}
		blocks = append(blocks, b)
		return []int{len(blocks) - 1}
	}
	var moved []int // the new index of each block of the steps
	for _, step := range s.steps.Blocks() {
		sums := s.inner.sums(step.Products, add)
		for _, earlier := range step.Sums {
			sums = append(sums, moved[earlier])
		}
		moved = append(moved, add(twin.Block{Sums: sums, C: step.C})...)
	}
	order, err := twin.NewOrder(blocks)
	if err != nil {
		return s.steps
	}
	return order
}

// sums adds the blocks for a step's products, and returns those whose results go into the step.
func (in inner) sums(products []int, add func(twin.Block) []int) (sums []int) {
	n := len(products)
	if n == 0 {
		return nil
	}
	for _, places := range shape.Groups(n, in.group, in.run) {
		var sum []int
		for i := range places {
			if places[i] = products[places[i]]; in.chained {
				sum = add(twin.Block{Sums: sum, Products: places[i : i+1]})
			}
		}
		if !in.chained && len(places) > 0 {
			sum = add(twin.Block{Products: places})
		}
		sums = append(sums, sum...)
	}
	for in.merge != unmerged && len(sums) > 1 {
		var next []int
		for part := range slices.Chunk(sums, map[merge]int{merged: n, pairwise: 2}[in.merge]) {
			next = append(next, add(twin.Block{Sums: part})...)
		}
		sums = next
	}
	return sums
}

func aligners(s *twin.Stage) [3]*twin.Aligner {
	return [...]*twin.Aligner{&s.Products, &s.Sums, &s.Accumulator}
}

func nearestEven(f mma.Format) twin.Rounder {
	return twin.Rounder{Format: f, Bits: f.Precision(), Rounding: mma.NearestEven, Overflow: twin.OverflowInfinity}
}

// passing is how the blocks without the accumulator work, when a structure first has them.
type passing uint8

const (
	asBefore      passing = iota // as they did, or else alignedWhole
	asJoined                     // as they did, with their sums merged as the step aligned them
	alignedWhole                 // they align as the step does, and keep their largest exponent
	exactWhole                   // they lose nothing
	likeStep                     // they align and round as the step does
	roundedToFP32                // each is an IEEE 754 sum
	scaledWhole                  // they lose nothing, and keep the exponent of their scales
	passings
)

// restructure gives a design another structure, and fills the stages that it did not use from those that it did.
func (d *design) restructure(to structure, used [4][3]bool, how passing) {
	const fused, group, merging, join = 0, 1, 2, 3
	r := &d.rules
	d.structure = to
	switch {
	case !used[fused][0]:
		r.Fused = r.Join
		r.Fused.Products = r.Join.Sums
	case !used[fused][1]:
		r.Fused.Sums = r.Fused.Products
	}
	if !used[join][1] {
		r.Join = r.Fused
	}
	if how <= asJoined && used[group][0] {
		if !used[group][1] {
			r.Group.Sums = r.Group.Products
		}
		if !used[merging][1] {
			r.Merge = r.Group
			r.Merge.Sums = r.Group.Products
		}
		if how == asJoined {
			r.Merge = twin.Stage{Sums: r.Join.Sums, Exponent: twin.ExponentLargest}
		}
		return
	}
	step := twin.Aligner{Bits: r.Fused.Products.Bits, Rounding: r.Fused.Products.Rounding}
	r.ScaleSums = how == scaledWhole
	r.Group = [...]twin.Stage{
		asBefore:      {Products: step, Sums: step, Exponent: twin.ExponentLargest},
		alignedWhole:  {Products: step, Sums: step, Exponent: twin.ExponentLargest},
		asJoined:      {Products: step, Sums: step},
		exactWhole:    {},
		likeStep:      {Products: step, Sums: step, Result: r.Fused.Result},
		roundedToFP32: {Result: nearestEven(mma.FP32)},
		scaledWhole:   {Exponent: twin.ExponentScales},
	}[how]
	r.Merge = r.Group
	if how == scaledWhole {
		r.Merge.Exponent = twin.ExponentLargest
	}
}

// complexity counts a model's departures from an exact sum that is rounded once. Of two that fit, the search keeps
// the one with less.
func complexity(m *twin.Model) (n int) {
	r := m.Staged()
	count := func(weight int, conditions ...bool) {
		for _, c := range conditions {
			if c {
				n += weight
			}
		}
	}
	// An aligner or a rounder costs most the first time that it is used.
	seen := map[any]bool{twin.Aligner{}: true, twin.Rounder{}: true}
	fresh := func(part any) bool {
		was := seen[part]
		seen[part] = true
		return !was
	}
	rounder := func(x twin.Rounder) {
		count(1, x.Flush != "", x.Overflow != "" && x.Overflow != twin.OverflowInfinity, x.Format != 0 && x.Bits == 0, x.PositiveZero)
		count(1, x.Bits != 0 && x.Rounding != mma.NearestEven, x.Bits != 0 && (x.Format == 0 || x.Bits != x.Format.Precision()))
		count(4, fresh(x), x.First != 0, x.First != 0)
	}
	for _, s := range r.Stages() {
		for _, a := range aligners(s) {
			count(1, a.Bits != 0, a.Rounding > mma.TowardZero)
			count(4, fresh(twin.Aligner{Bits: a.Bits, Rounding: a.Rounding}), a.Headroom != 0, a.Reach != 0)
		}
		rounder(s.Result)
		count(1, s.Exponent != "")
		count(4, s.Floor != 0, s.ZerosAlign, s.Complement, s.Sticky != "", s.Wrap != "", *s != twin.Stage{})
	}
	rounder(r.Product)
	rounder(r.Final)
	count(2, r.Inputs != "", r.C != "", r.NormaliseProducts, r.FromZero, r.Product != twin.Rounder{}, r.Final != twin.Rounder{})
	count(1, r.Inputs == twin.SubnormalsPositive, r.C == twin.SubnormalsPositive, r.Zero != twin.ZeroPositive, r.ScaleSums, r.FinalOnly)
	return n*twin.MaxBits + len(m.Order.Blocks())
}
