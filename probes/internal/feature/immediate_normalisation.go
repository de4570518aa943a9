package feature

import (
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// immediateNormalisation is true if every addition has two terms. With u the last bit of c = 2 − u, adding u three
// times gives 2 + 2u if normalisation is late. If it is immediate, the sum is 2 after the first, and u no longer fits.
var immediateNormalisation = row{
	name: "immediate_normalisation", title: "Immediate normalisation",
	vectors: func(l *vectors.List, _ twin.Order) {
		p := l.Op.Out.Precision()
		l.AddScaled(vectors.At(vectors.C, 1<<p-1, 1-p), vectors.At(0, 1, 1-p), vectors.At(1, 1, 1-p), vectors.At(2, 1, 1-p))
	},
	value:    roundedOrder,
	ofAdder:  true,
	directed: ofBlocks(func(d shape.Description) Reading { return exact(d.Immediate) }),
	read: func(s *reader) Reading {
		immediate := described(s, func(d shape.Description) bool { return d.Immediate })
		if len(immediate) > 1 {
			return unknown("no vector was found in these formats that shows whether a partial sum is rounded")
		}
		n, name := 1, "normalisation after each product"
		if immediate[0] {
			n, name = s.Op.K, "normalisation only at the end"
		}
		other := s.reordered(func(twin.Order) twin.Order { return shape.Chain(shape.Groups(s.Op.K, n, n)) }, name)
		f := exact(immediate[0], s.against(other)...)
		if s.Op.K == 1 {
			f.Reason, f.Evidence = "the instruction has only one addition", s.orOnlyProduct(f.Evidence)
		}
		return f
	},
}
