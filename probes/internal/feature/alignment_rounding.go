package feature

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// alignmentRounding puts 1, −1 and y = ±3 × 2^−g in one block. With u the last bit that the aligner keeps, some g
// makes y = ±1.5u and the next ±0.75u. d is y as the aligner rounded it. The tie ±0.5u, which tells the two kinds
// of nearest apart, is among the vectors of extraAlignmentBits.
var alignmentRounding = row{
	name: "alignment_rounding", title: "Alignment rounding",
	vectors: func(l *vectors.List, order twin.Order) { ladder(l, order, 3) },
	value:   inStages(func(r shape.Stages) any { return nilIfZero(r.Aligner.Rounding) }),
	ofAdder: true,
	directed: func(_ mma.Op, d *direct.Readings) Reading {
		if d.Aligner.Rule == 0 {
			return Reading{}
		}
		return exact(d.Aligner.Rule.String(), d.Aligner.Evidence...)
	},
	hidden: lostFurtherOff,
	read: func(s *reader) Reading {
		if f, lossless := s.lossless(); lossless {
			return f
		}
		return s.rounding("alignment", func(r shape.Stages) mma.Rounding { return r.Aligner.Rounding },
			func(r shape.Stages, rule mma.Rounding) { r.Realign(func(a *twin.Aligner) { a.Rounding = rule }) })
	},
}

const nothingLost = "no bit is lost in alignment"

// lostFurtherOff reports whether an aligner that lost nothing in the set may do so beyond it.
func lostFurtherOff(_ *reader, verdict Reading, near bool) bool {
	return near && verdict.Certainty == NotApplicable
}

// lossless gives the verdict on a feature of the aligner, if the unit may have none.
func (s *reader) lossless() (Reading, bool) {
	exactly := ruled(s, func(r shape.Stages) bool { return r.Width() == 0 })
	if len(exactly) > 1 {
		return unknown("no vector was found in these formats that loses a bit in alignment"), true
	}
	return notApplicable(nothingLost), slices.Contains(exactly, true)
}

// rounding gives the verdict on one of the roundings in a model.
func (s *reader) rounding(of string, get func(shape.Stages) mma.Rounding, set func(shape.Stages, mma.Rounding)) Reading {
	rules := ruled(s, get)
	if len(rules) > 1 {
		return undecided(rules)
	}
	var rivals []rival
	for _, rule := range mma.Roundings() {
		rivals = append(rivals, s.rival(func(r shape.Stages) { set(r, rule) }, "%s %v", of, rule))
	}
	return exact(rules[0].String(), s.against(rivals...)...)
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
func (s *reader) sumRounding(which func(shape.Stages) *twin.Rounder) Reading {
	// If sums pass from block to block whole, any rule would fit for a rounding that is too wide to have an effect.
	own := shape.StagesOf(s.Twin)
	whole := which(own) == &own.Final && own.Fused.Accumulator == own.Fused.Products && own.Join.Accumulator == own.Join.Sums
	if whole {
		which = func(r shape.Stages) *twin.Rounder { return r.Last }
	}
	// Two roundings that are one bit apart are one rule without a name, such as to nearest with ties that go up.
	twice := *which(own)
	if twice.First == 0 && own.Final.Bits != 0 && !own.FinalOnly {
		twice = twin.Rounder{First: twice.Rounding, FirstBits: twice.Bits, Rounding: own.Final.Rounding, Bits: own.Final.Bits}
	}
	if twice.FirstBits == twice.Bits+1 && twice.First != twice.Rounding {
		return unknown("the sum is rounded %s to %d bits and then %s, which together are none of the rules", inWords(twice.First), twice.FirstBits, inWords(twice.Rounding))
	}
	f := s.rounding("rounding", func(r shape.Stages) mma.Rounding { return which(r).Rounding },
		func(r shape.Stages, rule mma.Rounding) {
			r.Reround(which(r), func(x *twin.Rounder) { x.Rounding = rule })
		})
	if whole && f.Certainty == Exact {
		f.Reason = "this is the rounding of the result: no other shows, and each sum seems to reach the next block whole"
	}
	return f
}
