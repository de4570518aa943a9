package feature

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Certainty says how far a feature is known. The values are those of the public package.
type Certainty string

// The certainties.
const (
	Exact         Certainty = "exact"
	AtLeast       Certainty = "at_least"
	Unknown       Certainty = "unknown"
	NotApplicable Certainty = "not_applicable"
)

// Basis says what a verdict rests on. The values are those of the public package.
type Basis string

// The bases.
const (
	AllTwins   Basis = "all_twins"
	Neighbours Basis = "neighbours"
	Directed   Basis = "directed"
	Recording  Basis = "recording"
)

// Reading is the verdict on one feature. The zero value says nothing, not even that it is unknown.
type Reading struct {
	Value     any
	Certainty Certainty
	Basis     Basis
	Reason    string
	Evidence  []vectors.Shown
}

func exact(value any, evidence ...vectors.Shown) Reading {
	return Reading{Value: value, Certainty: Exact, Evidence: evidence}
}

func atLeast(value int, reason string, evidence ...vectors.Shown) Reading {
	return Reading{Value: value, Certainty: AtLeast, Reason: reason, Evidence: evidence}
}

func unknown(format string, args ...any) Reading {
	return Reading{Certainty: Unknown, Reason: fmt.Sprintf(format, args...)}
}

func notApplicable(reason string) Reading { return Reading{Certainty: NotApplicable, Reason: reason} }

func (f Reading) because(reason string) Reading {
	f.Reason = reason
	return f
}

// undecided is the verdict when the models disagree.
func undecided[T any](values []T) Reading {
	var words []string
	for _, v := range values[:min(len(values), 3)] {
		words = append(words, fmt.Sprint(v))
	}
	return unknown("no vector was found in these formats that tells %s from %s", words[0], strings.Join(words[1:], " or "))
}
