package probes

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// stages finds the paper's features among the rules of any model. Its pointers lead into its own copy of them.
type stages struct {
	*twin.Rules
	// aligner is the first that a product of the widest block meets, and aligning is its stage. If no stage on its
	// way to the result loses a bit, they are those of the block itself.
	aligner  *twin.Aligner
	aligning *twin.Stage
	// block rounds the sum that such a product is in. across rounds the last sum of blocks, if there is one.
	block, across *twin.Rounder
	// last gives the result.
	last *twin.Rounder
}

func stagesOf(m twin.Model) stages {
	s, blocks := stages{Rules: new(m.Staged())}, m.Order.Blocks()
	widest, joining := 0, -1
	for i, b := range blocks {
		if len(b.Products) > len(blocks[widest].Products) {
			widest = i
		}
		if len(b.Products) == 0 {
			joining = i
		}
	}
	way := func(from int) (way []*twin.Stage) {
		for i := from; i < len(blocks); i++ {
			if i == from || slices.Contains(blocks[i].Sums, from) {
				way, from = append(way, s.Stage(m.Order, i)), i
			}
		}
		return way
	}
	rounder := func(way []*twin.Stage) *twin.Rounder {
		if s.FinalOnly {
			way = way[:len(way)-1]
		}
		if i := slices.IndexFunc(way, func(stage *twin.Stage) bool { return stage.Result.Bits != 0 }); i >= 0 {
			return &way[i].Result
		}
		return &s.Final
	}
	stages := way(widest)
	s.aligning, s.aligner = stages[0], &stages[0].Products
	if len(stages) > 1 && shape.ProductsAlone(m.Order) && stages[0].Result.Bits >= productBits(opOf(m)) {
		stages = stages[1:] // a block that only limits a product's range adds nothing
		s.aligning, s.aligner = stages[0], &stages[0].Sums
	}
	s.block = rounder(stages)
	for i := 1; i < len(stages) && s.aligner.Bits == 0 && stages[i-1].Result.Bits == 0; i++ {
		if stages[i].Sums.Bits != 0 {
			s.aligning, s.aligner = stages[i], &stages[i].Sums
		}
	}
	if s.across = s.block; joining >= 0 {
		s.across = rounder(way(joining))
	}
	if s.last = &s.Final; s.Final == (twin.Rounder{}) {
		s.last = &s.Stage(m.Order, len(blocks)-1).Result
	}
	return s
}

// width is the number of places that the aligner keeps of products. It is 0 if it keeps all.
func (s stages) width() int {
	if s.aligner.Bits == 0 {
		return 0
	}
	return s.aligner.Bits + s.aligner.Headroom
}

// alike lists the stages that align as the one of the widest block does. A change to a feature applies to them all.
func (s stages) alike() (list []*twin.Stage) {
	for i, stage := range s.Stages() {
		products := i < 2 || s.aligning == &s.Merge || s.aligning == &s.Join
		if *stage != (twin.Stage{}) && (stage == s.aligning || s.aligner.Bits == 0 && products ||
			s.aligner.Bits != 0 && (stage.Products == *s.aligner || stage.Sums == *s.aligner)) {
			list = append(list, stage)
		}
	}
	return list
}

// realign changes the aligner, and those that are the same.
func (s stages) realign(change func(*twin.Aligner)) {
	old := *s.aligner
	for _, stage := range s.alike() {
		for _, a := range []*twin.Aligner{&stage.Products, &stage.Sums, &stage.Accumulator} {
			if *a == old {
				change(a)
			}
		}
	}
}

// reround changes a rounder. If it is that of a stage that is alike, it changes those that are the same too.
func (s stages) reround(r *twin.Rounder, change func(*twin.Rounder)) {
	old, alike := *r, s.alike()
	others := []*twin.Stage{&s.Merge, &s.Join}
	if r == s.block || slices.ContainsFunc(alike, func(stage *twin.Stage) bool { return r == &stage.Result }) {
		others = alike
	}
	change(r)
	for _, stage := range others {
		if stage.Result == old {
			stage.Result = *r
		}
	}
}

// rounders lists those that have a range of exponents, and so rules for its ends.
func (s stages) rounders() (list []*twin.Rounder) {
	for _, r := range []*twin.Rounder{&s.Fused.Result, &s.Group.Result, &s.Merge.Result, &s.Join.Result, &s.Final} {
		if r.Format != 0 {
			list = append(list, r)
		}
	}
	return list
}

// roundedOrder is a model's order with one block for each rounding: a sum that is passed on whole is part of the
// block that takes it, unless it is an accumulator that the next block cuts.
func roundedOrder(m twin.Model) twin.Order {
	if m.Rules == nil {
		return m.Order
	}
	return shape.Merged(m.Order, func(block int) bool {
		stage := m.Rules.Stage(m.Order, block)
		return stage.Result.Bits == 0 && (!m.Order.Accumulates(block) || stage.Accumulator.Bits == 0)
	})
}

// inOrder returns a model that adds in another order. Every block of one with rules then adds as its widest did.
func inOrder(m twin.Model, order twin.Order) twin.Model {
	if m.Rules == nil {
		m.Order = order
		return m
	}
	s := stagesOf(m)
	stage := *s.aligning
	stage.Products, stage.Sums, stage.Accumulator = *s.aligner, *s.aligner, cmp.Or(s.Fused.Accumulator, s.Join.Accumulator, *s.aligner)
	stage.Result, stage.Exponent = *s.block, ""
	s.Fused, s.Group, s.Merge, s.Join, s.ScaleSums, m.Order = stage, stage, stage, stage, false, order
	return m.WithRules(*s.Rules)
}
