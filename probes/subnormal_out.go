package probes

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/twin"
)

// subnormalOut asks for the subnormal result 2^(emin−1) in three ways: as a product of normal numbers, as
// 1.5 × 2^emin − 2^emin, and as c with no product. Where products are never so small, only the last can be formed.
var subnormalOut = feature{
	name:   SubnormalOut,
	direct: true,
	vectors: func(l *cases.List, _ twin.Order) {
		emin := l.Op.Out.MinExponent()
		l.Add(cases.At(0, 1, emin-1))
		l.Add(cases.At(cases.C, 3, emin-1), cases.At(0, -1, emin))
		l.Add(cases.At(cases.C, 1, emin-1))
	},
	read: func(s *session) Feature {
		asked := s.asked[SubnormalOut]
		fromC := asked[len(asked)-1]
		for _, o := range asked {
			if o.D == fromC.C {
				f := exact(true, s.evidence(o, "The exact result is subnormal, and d equals it."))
				if fromC.D != fromC.C {
					f.Reason, f.Evidence = "but a subnormal c is lost", append(f.Evidence, s.evidence(fromC, "c is subnormal, and is lost."))
				}
				return f
			}
		}
		for _, o := range s.observations {
			if s.op.Out.Decode(o.D).Class == mma.Subnormal {
				return exact(true, s.evidence(o, "d is subnormal.")).because("but a subnormal c is lost")
			}
		}
		if len(asked) == 1 && stagesOf(s.twin).aligning.ZerosAlign {
			return unknown("only c can be so small in this mode, and zero products push it out of the aligner")
		}
		f := exact(false, s.evidence(asked[0], "The exact result is subnormal, and d is not."))
		if len(asked) == 1 {
			f.Reason = "only c can be so small in this mode, so it may be c that is flushed, and not the result"
		}
		return f
	},
}
