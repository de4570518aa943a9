package lab

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Verdict is the outcome of comparing one mode of two devices.
type Verdict string

// The verdicts.
const (
	Same      Verdict = "same"
	Different Verdict = "different"
	Undecided Verdict = "undecided"
)

// Comparison sets two devices side by side.
type Comparison struct {
	X, Y         Source
	Pairs        []Pair
	OnlyX, OnlyY []mma.Op // selected modes that the other device has nothing to set beside
	Untried      []mma.Op // mixed formats that both have, and that were left out to keep the comparison short
	// Rivals holds, for each device, the formats in which its instructions differ, if the filter names none.
	Rivals [2][]Rivals
}

// Pair compares a mode of each device. The two have the same formats, and the same instruction where they can.
type Pair struct {
	X, Y     *probes.Result
	Verdict  Verdict
	Reason   string   // what the verdict rests on, if there is no witness
	Features []string // those that are known to differ, whether or not they act in the witness
	Witness  *Witness
	Rules    []Rule // those that act in the witness
	// Libraries is set if these are the instructions that libraries use, and the first pair of their formats is not.
	Libraries bool
}

// With lists the pairs that have a verdict.
func (c *Comparison) With(v Verdict) []Pair {
	return slices.DeleteFunc(slices.Clone(c.Pairs), func(p Pair) bool { return p.Verdict != v })
}

// Compare compares the modes of two devices that the filter selects.
func Compare(ctx context.Context, x, y Source, filter mma.OpFilter) (*Comparison, error) {
	selected, err := selectModes([2]Source{x, y}, filter)
	if err != nil {
		return nil, err
	}
	c, pairs := &Comparison{X: x, Y: y, OnlyX: slices.Clone(selected[0]), OnlyY: slices.Clone(selected[1])}, pairModes(selected[0], selected[1])
	take := func(pairs [][2]mma.Op) {
		for _, modes := range pairs {
			c.OnlyX = slices.DeleteFunc(c.OnlyX, func(m mma.Op) bool { return m == modes[0] })
			c.OnlyY = slices.DeleteFunc(c.OnlyY, func(m mma.Op) bool { return m == modes[1] })
		}
	}
	if take(pairs); x.InCatalogue() && y.InCatalogue() {
		pairs, c.Untried = thinMixed(pairs)
	}
	pairs, libraries := c.addLibraries(pairs, filter)
	take(pairs)
	c.Pairs = make([]Pair, len(pairs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, modes := range pairs {
		group.Go(func() error {
			mayDiffer := !sameModel(x, y, modes)
			rx, errX := x.result(ctx, modes[0], mayDiffer)
			ry, errY := y.result(ctx, modes[1], mayDiffer)
			err := cmp.Or(errX, errY, ctx.Err())
			if err == nil && (rx.Call != nil || ry.Call != nil) {
				c.Pairs[i], err = judgeCalls(ctx, rx, ry)
			} else if err == nil {
				c.Pairs[i] = judgePair(rx, ry)
				c.Pairs[i].Libraries = libraries[modes]
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if len(c.Pairs) == 0 {
		return nil, fmt.Errorf(`%s and %s have no pair of formats in common: "tcprobe report" lists the modes of a lab device`,
			text.Line(x.Address), text.Line(y.Address))
	}
	return c, nil
}

func judgePair(x, y *probes.Result) Pair {
	p := Pair{X: x, Y: y, Features: DifferingFeatures(x, y)}
	tx, okX := verifiedTwin(x)
	ty, okY := verifiedTwin(y)
	why := "no witness was found on their twins"
	switch {
	case !okX:
		why = "the first has no verified twin, since " + whyNoTwin(x)
	case !okY:
		why = "the second has no verified twin, since " + whyNoTwin(y)
	default:
		if p.Witness = witnessOf(tx, ty); p.Witness != nil {
			p.Verdict, p.Rules = Different, ActingRules(tx, ty, p.Witness)
			return p
		}
	}
	vectors := number.Count(x.Fingerprint.Vectors, "vector")
	switch {
	case x.Verification.Status == probes.Unstable || y.Verification.Status == probes.Unstable:
		p.Verdict, p.Reason = Undecided, "an unstable device does not even agree with itself"
	case x.Verification.Status == probes.Consistent || y.Verification.Status == probes.Consistent:
		p.Verdict, p.Reason = Undecided, "a recording has no fingerprint, and "+why
	case x.K != y.K && okX && okY:
		p.Verdict, p.Reason = Same, "their twins are the same on "+number.Count(draws, "vector")+", chained or padded to one length"
	case x.K != y.K:
		p.Verdict, p.Reason = Undecided, fmt.Sprintf("fingerprints of %d and %d products do not compare, and %s", x.K, y.K, why)
	case !sameSet(x, y) || !repeatable(x) || !repeatable(y):
		p.Verdict, p.Reason = Undecided, "their fingerprints are of different versions, and "+why
	case x.Fingerprint.Hash == y.Fingerprint.Hash && (Fails(x) || Fails(y)):
		p.Verdict, p.Reason = Undecided, "they are the same on "+vectors+", but "+why
	case x.Fingerprint.Hash == y.Fingerprint.Hash:
		p.Verdict, p.Reason = Same, "same on "+vectors
	case x.Fingerprint.AnyNaN == y.Fingerprint.AnyNaN:
		p.Verdict, p.Reason = Different, "on "+vectors+" they differ only in which NaN they return"
	default:
		p.Verdict, p.Reason = Different, "their fingerprints on "+vectors+" differ, but "+why
	}
	return p
}
