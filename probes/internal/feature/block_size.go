package feature

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// blockSize is read from the order of addition, which the survey finds with X, −X and a tiny y (see findOrders).
var blockSize = row{
	name: "block_size", title: "Block size",
	value:    roundedOrder,
	ofAdder:  true,
	directed: ofBlocks(func(d shape.Description) Reading { return exact(d.Size) }),
	amongKnown: func(s *reader, f Reading) Reading {
		if size, ok := f.Value.(int); ok && slices.ContainsFunc(s.Recording.Known, func(m twin.Model) bool { return shape.Describe(shape.Rounded(m)).Size > size }) {
			return atLeast(size, "the block takes every product of a row, and a known GPU with a larger one fits", f.Evidence...)
		}
		return f
	},
	read: func(s *reader) Reading {
		sizes := described(s, func(d shape.Description) int { return d.Size })
		if len(sizes) > 1 {
			slices.Sort(sizes)
			return undecided(sizes)
		}
		f := exact(sizes[0], s.against(
			s.reordered(shape.Smaller, "one product fewer in the block"), s.reordered(shape.Larger, "one product more in the block"))...)
		switch d := shape.Describe(shape.Rounded(s.Twin)); {
		case d.Immediate && d.Size == 2:
			f.Reason = "products are added in pairs, and every sum of two terms is rounded"
		case d.Size == s.Op.K:
			f.Reason, f.Evidence = "the block takes every product of the instruction", s.orOnlyProduct(f.Evidence)
		}
		return f
	},
}

// described lists the values that part of an order's description has in the models that agree with the unit.
func described[T comparable](s *reader, part func(shape.Description) T) (values []T) {
	for _, order := range possible(s, shape.Rounded) {
		if x := part(shape.Describe(order)); !slices.Contains(values, x) {
			values = append(values, x)
		}
	}
	return values
}

// oneBlock reports whether c and every product are certainly added at once.
func (s *reader) oneBlock() bool {
	return slices.Equal(described(s, func(d shape.Description) int { return d.Blocks }), []int{1})
}

func (s *reader) reordered(edit func(twin.Order) twin.Order, name string) rival {
	order := shape.Rounded(s.Twin)
	return rival{shape.InOrder(s.Twin, order), shape.InOrder(s.Twin, edit(order)), name}
}

// ofBlocks reads a feature from the order that directed vectors have confirmed.
func ofBlocks(read func(shape.Description) Reading) func(mma.Op, *direct.Readings) Reading {
	return func(_ mma.Op, d *direct.Readings) (f Reading) {
		if d.Order.K() != 0 {
			if f = read(shape.Describe(d.Order)); f.Value != nil {
				f.Evidence = d.Blocks
			}
		}
		return f
	}
}

// roundedOrder is the value of every feature that describes the order of addition.
func roundedOrder(m twin.Model) any { return shape.Fused(shape.Rounded(m)).String() }

// orOnlyProduct gives any result as the evidence for an instruction of one product, whose order has no rival.
// Rows of one product may be those of a longer instruction.
func (s *reader) orOnlyProduct(evidence []vectors.Shown) []vectors.Shown {
	if s.Op.K == 1 && s.Recording == nil && len(evidence) == 0 && len(s.Observations) > 0 {
		return []vectors.Shown{s.Observations[0].Shows("The instruction adds one product to c.")}
	}
	return evidence
}
