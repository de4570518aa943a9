package probes

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

const notRecorded = "the rows do not show it"

// recordedFeatures reads the features on which the models of a recording agree. The search may not have reached the
// relatives of a known twin, so a feature also needs rows that refute each of its rivals.
func (s *session) recordedFeatures(known []knownTwin) map[string]Feature {
	// The features whose own vectors a recording lacks are read from the models, or from what happens to be there.
	instead := map[string]func() Feature{
		SubnormalIn: s.recordedSubnormalIn, SubnormalOut: s.recordedSubnormalOut, ZeroSign: s.recordedZeroSign, NaN: s.recordedNaN,
		ExactProducts:  s.productsByModels,
		ExtraCarryBits: func() Feature { return unknown(notRecorded) },
	}
	features := map[string]Feature{}
	for _, f := range suite {
		verdict := unknown(notRecorded)
		if s.recording.unrefuted = false; instead[f.name] != nil {
			verdict = instead[f.name]()
		} else if !f.direct {
			verdict = f.read(s)
		}
		switch {
		case verdict.Certainty == Unknown:
		case !s.complete:
			verdict = unknown(tooManyModels)
		case s.recording.unrefuted, verdict.Value != nil && len(verdict.Evidence) == 0,
			verdict.Certainty == NotApplicable && f.name != BlockOrder && f.name != Grouping:
			verdict = unknown(notRecorded)
		}
		verdict.Reason = strings.NewReplacer("no vector was found in these formats", "there is no row", "no vector was found", "there is no row").Replace(verdict.Reason)
		features[f.name] = verdict
	}
	if size, ok := features[BlockSize].Int(); ok && slices.ContainsFunc(known, func(x knownTwin) bool {
		return x.fits && shape.Describe(roundedOrder(x.model)).Size > size
	}) {
		features[BlockSize] = atLeast(size, "the block takes every product of a row, and a known GPU with a larger one fits", features[BlockSize].Evidence...)
	}
	// Rows that are shorter than an instruction do not show its later blocks.
	if slices.ContainsFunc(known, func(x knownTwin) bool {
		return x.fits && shape.Describe(roundedOrder(x.model)).Sum != shape.Describe(roundedOrder(s.twin)).Sum
	}) {
		features[BlockOrder] = unknown("known GPUs fit whose instructions are longer or shorter than the rows")
	}
	return features
}

func (s *session) recordedSubnormalIn() Feature {
	counts := ruled(s, func(r stages) bool { return r.Inputs == "" })
	if len(counts) > 1 {
		return unknown(notRecorded)
	}
	rule, name := twin.Subnormals(""), "subnormal operands counted"
	if counts[0] {
		rule, name = twin.SubnormalsZero, "subnormal operands flushed"
	}
	return exact(counts[0], s.against(SubnormalIn, s.rival(func(r stages) { r.Inputs = rule }, "%s", name))...)
}

func (s *session) recordedSubnormalOut() Feature {
	if i := slices.IndexFunc(s.observations, func(o fit.Observation) bool { return s.op.Out.Decode(o.D).Class == mma.Subnormal }); i >= 0 {
		return exact(true, s.evidence(s.observations[i], "d is subnormal."))
	}
	if slices.Contains(ruled(s, func(r stages) bool { return r.block.Flush == "" }), true) {
		return unknown(notRecorded)
	}
	return exact(false, s.against(SubnormalOut, s.rival(func(r stages) {
		for _, rounder := range r.rounders() {
			rounder.Flush = ""
		}
	}, "subnormal results"))...)
}

func (s *session) recordedZeroSign() Feature {
	rules := ruled(s, func(r stages) twin.ZeroSign { return r.Zero })
	// A rule may say less than the results: a second rounding can leave a −0.
	if len(rules) > 1 || zeroSign.read(sessionOf(*s.published(s.twin))).Text() != string(rules[0]) {
		return unknown(notRecorded)
	}
	var rivals []rival
	for _, rule := range []twin.ZeroSign{twin.ZeroPositive, twin.ZeroUnderflow, twin.ZeroIEEE} {
		rivals = append(rivals, s.rival(func(r stages) { r.Zero = rule }, "the rule %s", rule))
	}
	return exact(string(rules[0]), s.against(ZeroSign, rivals...)...)
}

// recordedNaN cannot say that a pattern is the only one: a recording may lack the inputs that give another.
func (s *session) recordedNaN() Feature {
	nans := s.nans()
	switch {
	case len(nans) == 0 || slices.ContainsFunc(s.recording.rows, func(r Row) bool { return r.AnyNaN }):
		return unknown(notRecorded)
	case len(nans) == 1:
		return unknown("every NaN in the rows is %s, but other inputs may give another", s.op.Out.Hex(nans[0].D))
	}
	return exact("varies", s.evidence(nans[0], "d is a NaN."), s.evidence(nans[1], "d is another NaN."))
}
