package probes

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// blockSize is read from the order of addition, which the survey finds with X, −X and a tiny y (see findOrders).
var blockSize = feature{
	name: BlockSize,
	read: func(s *session) Feature {
		sizes := described(s, func(d shape.Description) int { return d.Size })
		if len(sizes) > 1 {
			slices.Sort(sizes)
			return undecided(sizes)
		}
		f := exact(sizes[0], s.against(BlockSize,
			s.reordered(shape.Smaller, "one product fewer in the block"), s.reordered(shape.Larger, "one product more in the block"))...)
		switch d := shape.Describe(roundedOrder(s.twin)); {
		case d.Immediate && d.Size == 2:
			f.Reason = "products are added in pairs, and every sum of two terms is rounded"
		case d.Size == s.op.K:
			f.Reason = "the block takes every product of the instruction"
		}
		return f
	},
}

// described lists the values that part of an order's description has in the models that agree with the unit.
func described[T comparable](s *session, part func(shape.Description) T) (values []T) {
	for _, order := range possible(s, roundedOrder) {
		if x := part(shape.Describe(order)); !slices.Contains(values, x) {
			values = append(values, x)
		}
	}
	return values
}

// oneBlock reports whether c and every product are certainly added at once.
func (s *session) oneBlock() bool {
	return slices.Equal(described(s, func(d shape.Description) int { return d.Blocks }), []int{1})
}

func (s *session) reordered(edit func(twin.Order) twin.Order, name string) rival {
	order := roundedOrder(s.twin)
	return rival{inOrder(s.twin, order), inOrder(s.twin, edit(order)), name}
}
