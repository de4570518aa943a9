package shape

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// Stages finds the paper's features among the rules of any model. Its pointers lead into its own copy of them.
type Stages struct {
	*twin.Rules
	// Aligner is the first that a product of the widest block meets, and Aligning is its stage. If no stage on its
	// way to the result loses a bit, they are those of the block itself.
	Aligner  *twin.Aligner
	Aligning *twin.Stage
	// Block rounds the sum that such a product is in. Across rounds the last sum of blocks, if there is one.
	Block, Across *twin.Rounder
	// Last gives the result.
	Last *twin.Rounder
}

// StagesOf returns the stages of a model.
func StagesOf(m twin.Model) Stages {
	s, blocks := Stages{Rules: new(m.Staged())}, m.Order.Blocks()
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
	path := way(widest)
	s.Aligning, s.Aligner = path[0], &path[0].Products
	if len(path) > 1 && ProductsAlone(m.Order) && path[0].Result.Bits >= m.In.Precision()+cmp.Or(m.InB, m.In).Precision() {
		path = path[1:] // a block that only limits a product's range adds nothing
		s.Aligning, s.Aligner = path[0], &path[0].Sums
	}
	s.Block = rounder(path)
	for i := 1; i < len(path) && s.Aligner.Bits == 0 && path[i-1].Result.Bits == 0; i++ {
		if path[i].Sums.Bits != 0 {
			s.Aligning, s.Aligner = path[i], &path[i].Sums
		}
	}
	if s.Across = s.Block; joining >= 0 {
		s.Across = rounder(way(joining))
	}
	if s.Last = &s.Final; s.Final == (twin.Rounder{}) {
		s.Last = &s.Stage(m.Order, len(blocks)-1).Result
	}
	return s
}

// Width is the number of places that the aligner keeps of products. It is 0 if it keeps all.
func (s Stages) Width() int {
	if s.Aligner.Bits == 0 {
		return 0
	}
	return s.Aligner.Bits + s.Aligner.Headroom
}

// Alike lists the stages that align as the one of the widest block does. A change to a feature applies to them all.
func (s Stages) Alike() (list []*twin.Stage) {
	for i, stage := range s.Rules.Stages() {
		products := i < 2 || s.Aligning == &s.Merge || s.Aligning == &s.Join
		if *stage != (twin.Stage{}) && (stage == s.Aligning || s.Aligner.Bits == 0 && products ||
			s.Aligner.Bits != 0 && (stage.Products == *s.Aligner || stage.Sums == *s.Aligner)) {
			list = append(list, stage)
		}
	}
	return list
}

// Realign changes the aligner, and those that are the same.
func (s Stages) Realign(change func(*twin.Aligner)) {
	old := *s.Aligner
	for _, stage := range s.Alike() {
		for _, a := range []*twin.Aligner{&stage.Products, &stage.Sums, &stage.Accumulator} {
			if *a == old {
				change(a)
			}
		}
	}
}

// Reround changes a rounder. If it is that of a stage that is alike, it changes those that are the same too.
func (s Stages) Reround(r *twin.Rounder, change func(*twin.Rounder)) {
	old, alike := *r, s.Alike()
	others := []*twin.Stage{&s.Merge, &s.Join}
	if r == s.Block || slices.ContainsFunc(alike, func(stage *twin.Stage) bool { return r == &stage.Result }) {
		others = alike
	}
	change(r)
	for _, stage := range others {
		if stage.Result == old {
			stage.Result = *r
		}
	}
}

// Rounders lists those that have a range of exponents, and so rules for its ends.
func (s Stages) Rounders() (list []*twin.Rounder) {
	for _, r := range []*twin.Rounder{&s.Fused.Result, &s.Group.Result, &s.Merge.Result, &s.Join.Result, &s.Final} {
		if r.Format != 0 {
			list = append(list, r)
		}
	}
	return list
}

// Rounded is a model's order with one block for each rounding: a sum that is passed on whole is part of the
// block that takes it, unless it is an accumulator that the next block cuts.
func Rounded(m twin.Model) twin.Order {
	if m.Rules == nil {
		return m.Order
	}
	return Merged(m.Order, func(block int) bool {
		stage := m.Rules.Stage(m.Order, block)
		return stage.Result.Bits == 0 && (!m.Order.Accumulates(block) || stage.Accumulator.Bits == 0)
	})
}

// InOrder returns a model that adds in another order. Every block of one with rules then adds as its widest did.
func InOrder(m twin.Model, order twin.Order) twin.Model {
	if m.Rules == nil {
		m.Order = order
		return m
	}
	s := StagesOf(m)
	stage := *s.Aligning
	stage.Products, stage.Sums, stage.Accumulator = *s.Aligner, *s.Aligner, cmp.Or(s.Fused.Accumulator, s.Join.Accumulator, *s.Aligner)
	stage.Result, stage.Exponent = *s.Block, ""
	s.Fused, s.Group, s.Merge, s.Join, s.ScaleSums, m.Order = stage, stage, stage, stage, false, order
	return m.WithRules(*s.Rules)
}
