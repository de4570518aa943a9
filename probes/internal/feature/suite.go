// Package feature holds one row for each feature, and the only reader of what a search has found. It never calls
// the unit.
//
// To add a probe, write a file with one [row], and name it in suite.
package feature

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// suite holds the features in the order of a report.
var suite = []*row{
	&subnormalIn, &subnormalOut, &extraAlignmentBits, &extraCarryBits, &immediateNormalisation, &blockSize,
	&alignmentRounding, &blockRounding, &multiBlockRounding, &blockOrder,
	&resultBits, &exactProducts, &normalisedProducts, &grouping, &alignmentFloor, &overflow, &nanPattern, &zeroSign, &monotonic,
	&exactIntegers, &groupSize, &placesBelowC, &placesOfC, &roundingOfC, &scaling, &zeroScale, &nanScale, &sparseBlock,
}

// row is all that is known about one feature.
type row struct {
	// name is its key in JSON, and title its heading in a report.
	name, title string
	// optional is set if a result has the feature only where it applies.
	optional bool

	// vectors lists what shows the feature on a unit that adds in the given order. Those that the mode cannot form
	// are dropped.
	vectors func(*vectors.List, twin.Order)
	// followUp takes their place if they depend on the twin.
	followUp func(mma.Op, twin.Model) []vectors.Case

	// value is what the verdict depends on in a twin. The search looks for twins that fit and differ in it.
	value func(twin.Model) any
	// read gives the verdict, from the results and from the twins that fit them.
	read func(*reader) Reading
	// direct is set if that rests on the results alone.
	direct bool
	// directed gives the verdict that directed tests support without any twin, if there is one.
	directed func(mma.Op, *direct.Readings) Reading
	// recorded takes the place of read for a recording, which lacks the feature's own vectors.
	recorded func(*reader) Reading
	// amongKnown weakens a recording's verdict for the known GPUs that fit, whose instructions may be longer than its rows.
	amongKnown func(*reader, Reading) Reading

	// hiddenBy lists the limits on a set of vectors beyond which the feature could turn out to be otherwise.
	hiddenBy []domain.Kind
	// ofAdder is set if a set that hides the blocks hides the feature too.
	ofAdder bool
	// hidden reports whether the set hides a particular verdict. near is set if it limits the distance between terms.
	hidden func(s *reader, verdict Reading, near bool) bool
}

// Names lists, in the order of a report, the features that every result has, or else those that only some have.
func Names(optional bool) (names []string) {
	for _, f := range suite {
		if f.optional == optional {
			names = append(names, f.name)
		}
	}
	return names
}

// Title returns the heading of a feature, or nothing for a name that it does not know.
func Title(name string) string {
	if i := slices.IndexFunc(suite, func(f *row) bool { return f.name == name }); i >= 0 {
		return suite[i].title
	}
	return ""
}

// Suite returns what a search needs to know of the rows.
func Suite() (s infer.Suite) {
	for _, f := range suite {
		s.Tests = append(s.Tests, infer.Test{Name: f.name, Vectors: f.vectors, FollowUp: f.followUp})
	}
	s.ReportedValues = func(m twin.Model) (values []any) {
		for _, f := range suite {
			if f.value != nil {
				values = append(values, f.value(m))
			}
		}
		return values
	}
	return s
}
