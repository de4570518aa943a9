package feature

import (
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// blockRounding lets carries push bits out of the result, so that the aligner loses none. With u = 2^(1−p_out),
// ±(1 + u) ± 1 and ±(1 + 3u) ± 1 are ties beside an even and an odd number, and the five rules give five different
// sets of results. The same vectors are sent for each narrower result.
var blockRounding = row{
	name: "block_rounding", title: "Rounding of a block",
	vectors:  func(l *vectors.List, order twin.Order) { ties(l, shape.BlockTermPositions(order)[0]) },
	value:    inStages(func(r shape.Stages) any { return r.Block.Rounding }),
	ofAdder:  true,
	hidden:   roundsByNoRule,
	directed: func(_ mma.Op, d *direct.Readings) Reading { return directedRounding(d.Sums) },
	read: func(s *reader) Reading {
		f := s.sumRounding(func(r shape.Stages) *twin.Rounder { return r.Block })
		if r := shape.StagesOf(s.Twin).Block; f.Certainty == Exact && r.First != 0 {
			f.Reason = fmt.Sprintf("the sum is first rounded %s, to %d bits", inWords(r.First), r.FirstBits)
		}
		return f
	},
}

// ties lists sums of the terms at some places that lie halfway between two results.
func ties(l *vectors.List, places []int) {
	for bits := l.Op.Out.Precision(); bits >= fit.MinResultBits(l.Op.Out); bits-- {
		for _, low := range []int64{1, 3} {
			if places[0] != vectors.C && len(places) > 2 { // a product has too few bits to hold 1 + u
				l.AddScaled(vectors.At(places[0], 1, 0), vectors.At(places[1], 1, 0), vectors.At(places[2], low, 1-bits))
			} else {
				l.AddScaled(vectors.At(places[0], 1<<(bits-1)+low, 1-bits), vectors.At(places[1], 1, 0))
			}
		}
	}
}

func directedRounding(r direct.Rounding) Reading {
	switch {
	case r.Doubt != "":
		return Reading{Certainty: Unknown, Reason: r.Doubt, Evidence: r.Evidence}
	case r.Rule == 0:
		return Reading{}
	}
	return exact(r.Rule.String(), r.Evidence...)
}

// roundsByNoRule reports whether directed sums follow none of the rules. A set may hold only sums that fit one, such as ties.
func roundsByNoRule(s *reader, _ Reading, _ bool) bool {
	return (s.Directed.Sums.Doubt != "" || s.Directed.Across.Doubt != "") && (s.Set.Has(domain.Window) || s.Set.Has(domain.Carries))
}
