package probes

import (
	"fmt"

	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// blockRounding lets carries push bits out of the result, so that the aligner loses none. With u = 2^(1−p_out),
// ±(1 + u) ± 1 and ±(1 + 3u) ± 1 are ties beside an even and an odd number, and the five rules give five different
// sets of results. The same vectors are sent for each narrower result.
var blockRounding = feature{
	name:    BlockRounding,
	vectors: func(l *cases.List, order twin.Order) { ties(l, shape.Meetings(order)[0]) },
	read: func(s *session) Feature {
		f := s.sumRounding(BlockRounding, func(r stages) *twin.Rounder { return r.block })
		if r := stagesOf(s.twin).block; f.Certainty == Exact && r.First != 0 {
			f.Reason = fmt.Sprintf("the sum is first rounded %s, to %d bits", inWords(r.First), r.FirstBits)
		}
		return f
	},
}

// ties lists sums of the terms at some places that lie halfway between two results.
func ties(l *cases.List, places []int) {
	for bits := l.Op.Out.Precision(); bits >= fit.MinResultBits(l.Op.Out); bits-- {
		for _, low := range []int64{1, 3} {
			if places[0] != cases.C && len(places) > 2 { // a product has too few bits to hold 1 + u
				l.AddScaled(cases.At(places[0], 1, 0), cases.At(places[1], 1, 0), cases.At(places[2], low, 1-bits))
			} else {
				l.AddScaled(cases.At(places[0], 1<<(bits-1)+low, 1-bits), cases.At(places[1], 1, 0))
			}
		}
	}
}
