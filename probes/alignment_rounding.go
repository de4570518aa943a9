package probes

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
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
		return s.rounding(AlignmentRounding, "alignment", func(r stages) mma.Rounding { return r.aligner.Rounding },
			func(r stages, rule mma.Rounding) { r.realign(func(a *twin.Aligner) { a.Rounding = rule }) })
	},
}

// lossless gives the verdict on a feature of the aligner, if the unit may have none.
func (s *session) lossless() (Feature, bool) {
	exactly := ruled(s, func(r stages) bool { return r.width() == 0 })
	if len(exactly) > 1 {
		return unknown("no vector was found in these formats that loses a bit in alignment"), true
	}
	return notApplicable("no bit is lost in alignment"), slices.Contains(exactly, true)
}

// rounding gives the verdict on one of the roundings in a model.
func (s *session) rounding(name, of string, get func(stages) mma.Rounding, set func(stages, mma.Rounding)) Feature {
	rules := ruled(s, get)
	if len(rules) > 1 {
		return undecided(rules)
	}
	var rivals []rival
	for _, rule := range mma.Roundings() {
		rivals = append(rivals, s.rival(func(r stages) { set(r, rule) }, "%s %v", of, rule))
	}
	return exact(rules[0].String(), s.against(name, rivals...)...)
}

// inWords completes "rounded …".
func inWords(rule mma.Rounding) string {
	words := strings.ReplaceAll(rule.String(), "_", " ")
	if rule == mma.NearestEven || rule == mma.NearestAway {
		return "to " + words
	}
	return words
}

// sumRounding is rounding for the rounder that which selects.
func (s *session) sumRounding(name string, which func(stages) *twin.Rounder) Feature {
	// If sums pass from block to block whole, any rule would fit for a rounding that is too wide to have an effect.
	own := stagesOf(s.twin)
	whole := which(own) == &own.Final && own.Fused.Accumulator == own.Fused.Products && own.Join.Accumulator == own.Join.Sums
	if whole {
		which = func(r stages) *twin.Rounder { return r.last }
	}
	f := s.rounding(name, "rounding", func(r stages) mma.Rounding { return which(r).Rounding },
		func(r stages, rule mma.Rounding) { r.reround(which(r), func(x *twin.Rounder) { x.Rounding = rule }) })
	if whole && f.Certainty == Exact {
		f.Reason = "this is the rounding of the result: no other shows, and each sum seems to reach the next block whole"
	}
	return f
}
