package feature

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// subnormalOut asks for the subnormal result 2^(emin−1) in three ways: as a product of normal numbers, as
// 1.5 × 2^emin − 2^emin, and as c with no product. Where products are never so small, only the last can be formed.
var subnormalOut = row{
	name: "subnormal_out", title: "Subnormal outputs",
	direct: true,
	vectors: func(l *vectors.List, _ twin.Order) {
		emin := l.Op.Out.MinExponent()
		l.Add(vectors.At(0, 1, emin-1))
		l.Add(vectors.At(vectors.C, 3, emin-1), vectors.At(0, -1, emin))
		l.Add(vectors.At(vectors.C, 1, emin-1))
	},
	recorded: (*reader).recordedSubnormalOut,
	hidden: func(s *reader, verdict Reading, _ bool) bool {
		return s.Set.Has(domain.Small) && len(s.own) == 1 && verdict.Value == false
	},
	read: func(s *reader) Reading {
		if s.Op.Out.Precision() == 1 {
			return notApplicable(noSubnormals)
		}
		asked := s.own
		fromC := asked[len(asked)-1]
		for _, o := range asked {
			if o.D == fromC.C {
				f := exact(true, o.Shows("The exact result is subnormal, and d equals it."))
				if fromC.D != fromC.C {
					f.Reason, f.Evidence = "but a subnormal c is lost", append(f.Evidence, fromC.Shows("c is subnormal, and is lost."))
				}
				return f
			}
		}
		for _, o := range s.Observations {
			if s.Op.Out.Decode(o.D).Class == mma.Subnormal {
				return exact(true, o.Shows("d is subnormal.")).because("but a subnormal c is lost")
			}
		}
		if len(asked) == 1 && shape.StagesOf(s.Twin).Aligning.ZerosAlign {
			return unknown("only c can be so small in this mode, and zero products push it out of the aligner")
		}
		f := exact(false, asked[0].Shows("The exact result is subnormal, and d is not."))
		if len(asked) == 1 {
			f.Reason = "only c can be so small in this mode, so it may be c that is flushed, and not the result"
		}
		return f
	},
}

func (s *reader) recordedSubnormalOut() Reading {
	if s.Op.Out.Precision() == 1 {
		return notApplicable(noSubnormals)
	}
	if i := slices.IndexFunc(s.Observations, func(o vectors.Observation) bool { return s.Op.Out.Decode(o.D).Class == mma.Subnormal }); i >= 0 {
		return exact(true, s.Observations[i].Shows("d is subnormal."))
	}
	if slices.Contains(ruled(s, func(r shape.Stages) bool { return r.Block.Flush == "" }), true) {
		return unknown(notRecorded)
	}
	return exact(false, s.against(s.rival(func(r shape.Stages) {
		for _, rounder := range r.Rounders() {
			rounder.Flush = ""
		}
	}, "subnormal results"))...)
}
