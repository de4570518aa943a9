package probes

import (
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// immediateNormalisation is true if every addition has two terms. With u the last bit of c = 2 − u, adding u three
// times gives 2 + 2u if normalisation is late. If it is immediate, the sum is 2 after the first, and u no longer fits.
var immediateNormalisation = feature{
	name: ImmediateNormalisation,
	vectors: func(l *cases.List, _ twin.Order) {
		p := l.Op.Out.Precision()
		l.AddScaled(cases.At(cases.C, 1<<p-1, 1-p), cases.At(0, 1, 1-p), cases.At(1, 1, 1-p), cases.At(2, 1, 1-p))
	},
	read: func(s *session) Feature {
		immediate := described(s, func(d shape.Description) bool { return d.Immediate })
		if len(immediate) > 1 {
			return unknown("no vector was found in these formats that shows whether a partial sum is rounded")
		}
		n, name := 1, "normalisation after each product"
		if immediate[0] {
			n, name = s.op.K, "normalisation only at the end"
		}
		other := s.reordered(func(twin.Order) twin.Order { return shape.Chain(shape.Groups(s.op.K, n, n)) }, name)
		f := exact(immediate[0], s.against(ImmediateNormalisation, other)...)
		if s.op.K == 1 {
			f.Reason = "the instruction has only one addition"
		}
		return f
	},
}
