package probes

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// alignmentRounding puts 1, −1 and y = ±3 × 2^−g in one block. With u the last bit that the aligner keeps, some g
// makes y = ±1.5u and the next ±0.75u. d is y as the aligner rounded it. The tie ±0.5u, which tells the two kinds
// of nearest apart, is among the vectors of extraAlignmentBits.
var alignmentRounding = feature{
	name:    AlignmentRounding,
	vectors: func(l *cases.List, order twin.Order) { ladder(l, order, 3) },
	read: func(s *session) Feature {
		if f, lossless := s.lossless(); lossless {
			return f
		}
		return s.rounding(AlignmentRounding, func(m *twin.Model) *mma.Rounding { return &m.Alignment }, "alignment")
	},
}

// aligner is the rounding that a model's aligner has, or would most plainly have.
func aligner(m twin.Model) mma.Rounding { return cmp.Or(m.Alignment, mma.TowardZero) }

// lossless gives the verdict on a feature of the aligner, if the unit may have none.
func (s *session) lossless() (Feature, bool) {
	exactly := possible(s, func(m twin.Model) bool { return m.Exact })
	if len(exactly) > 1 {
		return unknown("no vector was found in these formats that loses a bit in alignment"), true
	}
	return notApplicable("no bit is lost in alignment"), slices.Contains(exactly, true)
}

// rounding gives the verdict on the rounding that field selects.
func (s *session) rounding(name string, field func(*twin.Model) *mma.Rounding, of string) Feature {
	rules := possible(s, func(m twin.Model) mma.Rounding { return *field(&m) })
	if len(rules) > 1 {
		return undecided(rules)
	}
	var rivals []rival
	for _, rule := range fit.Roundings() {
		rivals = append(rivals, s.rival(func(m *twin.Model) { *field(m) = rule }, "%s %v", of, rule))
	}
	return exact(rules[0].String(), s.against(name, rivals...)...)
}
