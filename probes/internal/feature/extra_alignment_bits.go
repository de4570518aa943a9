package feature

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// extraAlignmentBits puts 1, −1 and y = 2^−g in one block. The large terms cancel, so d is y as the aligner left
// it, and the rounding of the block plays no part. y comes back whole for g up to p_out − 1 + n_eab.
var extraAlignmentBits = row{
	name: "extra_alignment_bits", title: "Extra alignment bits",
	vectors: func(l *vectors.List, order twin.Order) { ladder(l, order, 1) },
	value:   inStages(func(r shape.Stages) any { return r.Width() }),
	ofAdder: true,
	directed: func(op mma.Op, d *direct.Readings) Reading {
		switch extra := d.Aligner.Bits - twin.BaseBits(op.Out); {
		case d.Aligner.Bits == 0:
			return Reading{}
		case d.Aligner.Lossless:
			return atLeast(extra, "no bit was ever lost in alignment by directed vectors", d.Aligner.Evidence...)
		case d.Aligner.AtLeast:
			return atLeast(extra, "directed vectors show no more", d.Aligner.Evidence...)
		default:
			return exact(extra, d.Aligner.Evidence...)
		}
	},
	read: func(s *reader) Reading {
		const lossless = math.MaxInt
		base := twin.BaseBits(s.Op.Out)
		widths := ruled(s, func(r shape.Stages) int {
			if r.Width() == 0 {
				return lossless
			}
			return r.Width() - base
		})
		with := func(e int) rival {
			return s.rival(func(r shape.Stages) {
				more := base + e - r.Width()
				r.Realign(func(a *twin.Aligner) { a.Bits, a.Rounding = a.Bits+more, cmp.Or(a.Rounding, mma.TowardZero) })
			}, "the extra bits at %d", e)
		}
		e := slices.Min(widths)
		switch {
		case e == lossless:
			return atLeast(fit.MaxExtra+1, "no bit was ever lost in alignment: the terms are added as if exactly",
				s.against(with(fit.MaxExtra))...)
		case len(widths) == 1 && e != fit.MaxExtra && e != twin.MaxExtraBits:
			return exact(e, s.against(with(e-1), with(e+1))...)
		case e == fit.MinExtra:
			return unknown("no vector was found in these formats that loses a bit in alignment")
		case slices.Contains(widths, lossless):
			return atLeast(e, "no bit was ever lost in alignment, and no vector was found in these formats that needs more",
				s.against(with(e-1))...)
		default:
			return atLeast(e, fmt.Sprintf("no vector was found in these formats that tells %d from more", e),
				s.against(with(e-1))...)
		}
	},
}

// ladder lists 1, −1 and m × 2^−g in the widest block, for every gap g, with the small term at each of its places.
// A block of two terms cannot hold all three, so there the small term rides in the low bits of c.
func ladder(l *vectors.List, order twin.Order, m int64) {
	places, base := shape.BlockTermPositions(order)[0], twin.BaseBits(l.Op.Out)
	for gap := base + fit.MinExtra - 1; gap <= base+fit.MaxExtra+1; gap++ {
		if len(places) > 2 {
			x, y, z := places[0], places[1], places[2]
			l.AddScaled(vectors.At(x, 1, 0), vectors.At(y, -1, 0), vectors.At(z, m, -gap))
			l.AddScaled(vectors.At(z, 1, 0), vectors.At(y, -1, 0), vectors.At(x, m, -gap))
			continue
		}
		l.AddScaled(vectors.At(places[0], 1, 0), vectors.At(places[1], m, -gap))
		// Half a unit in the last place, and a little more or less: a lost bit turns it into a tie.
		if low := gap - l.Op.Out.Precision(); low > 2 {
			l.AddScaled(vectors.At(places[1], 1, 0), vectors.At(places[0], 1<<low+m, -gap))
			l.AddScaled(vectors.At(places[1], 1, 0), vectors.At(places[0], 3<<low-m, -gap))
		} else if gap < l.Op.Out.Precision() {
			l.AddScaled(vectors.At(places[1], -1, 0), vectors.At(places[0], 1<<gap+m, -gap))
		}
	}
}
