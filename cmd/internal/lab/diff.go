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
	"github.com/tcprobe/tcprobe/twin"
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
}

// Pair compares a mode of each device. The two have the same formats, and the same instruction where they can.
type Pair struct {
	X, Y     *probes.Result
	Verdict  Verdict
	Reason   string   // what the verdict rests on, if there is no witness
	Features []string // those that are known to differ
	Witness  *Witness
}

// Witness is a vector on which two verified twins disagree.
type Witness struct {
	mma.ScaledVector
	X, Y uint64
}

// With lists the pairs that have a verdict.
func (c *Comparison) With(v Verdict) []Pair {
	return slices.DeleteFunc(slices.Clone(c.Pairs), func(p Pair) bool { return p.Verdict != v })
}

// Compare compares the modes of two devices that the filter selects.
func Compare(ctx context.Context, x, y Source, filter mma.OpFilter) (*Comparison, error) {
	var selected [2][]mma.Op
	for i, s := range []Source{x, y} {
		modes, err := filter.Select(s.modes())
		if err != nil {
			return nil, fmt.Errorf("%s: %w", text.Line(s.Address), err)
		}
		selected[i] = slices.SortedFunc(slices.Values(modes), CompareModes)
	}
	c := &Comparison{X: x, Y: y, OnlyX: slices.Clone(selected[0]), OnlyY: slices.Clone(selected[1])}
	pairs := pairModes(selected[0], selected[1])
	c.Pairs = make([]Pair, len(pairs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, modes := range pairs {
		c.OnlyX = slices.DeleteFunc(c.OnlyX, func(m mma.Op) bool { return m == modes[0] })
		c.OnlyY = slices.DeleteFunc(c.OnlyY, func(m mma.Op) bool { return m == modes[1] })
		group.Go(func() error {
			rx, errX := x.result(ctx, modes[0])
			ry, errY := y.result(ctx, modes[1])
			err := cmp.Or(errX, errY, ctx.Err())
			if err == nil {
				c.Pairs[i] = judgePair(rx, ry)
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

// pairModes pairs equal modes. For formats in which no instruction is common to both, it pairs two with the same k,
// or else the usual instruction of each.
func pairModes(xs, ys []mma.Op) [][2]mma.Op {
	var pairs [][2]mma.Op
	done := map[mma.Op]bool{}
	for _, related := range []func(x, y mma.Op) bool{
		func(x, y mma.Op) bool { return x == y },
		func(x, y mma.Op) bool { return x.K == y.K },
		func(mma.Op, mma.Op) bool { return true },
	} {
		for _, x := range xs {
			formats := formatsOf(x)
			i := slices.IndexFunc(ys, func(y mma.Op) bool { return formatsOf(y) == formats && related(x, y) })
			if i >= 0 && (!done[formats] || ys[i] == x && !slices.Contains(pairs, [2]mma.Op{x, x})) {
				pairs, done[formats] = append(pairs, [2]mma.Op{x, ys[i]}), true
			}
		}
	}
	slices.SortStableFunc(pairs, func(p, q [2]mma.Op) int { return CompareModes(p[0], q[0]) })
	return pairs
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
	case keyOf(tx) != keyOf(ty):
		if p.Witness = witness(tx, ty); p.Witness != nil {
			p.Verdict = Different
			return p
		}
	}
	vectors := number.Count(x.Fingerprint.Vectors, "vector")
	switch {
	case x.Verification.Status == probes.Unstable || y.Verification.Status == probes.Unstable:
		p.Verdict, p.Reason = Undecided, "an unstable device does not even agree with itself"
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

// witness finds a vector that both twins can run in one instruction, and on which they disagree.
func witness(x, y twin.Model) *Witness {
	v, ok := probes.Distinguish(x, y)
	n := len(v.A)
	for n > 0 && v.A[n-1]|v.B[n-1] == 0 {
		n--
	}
	if !ok || n > min(x.Order.K(), y.Order.K()) {
		return nil
	}
	w := &Witness{ScaledVector: mma.ScaledVector{Vector: mma.Vector{A: make([]uint64, max(n, 1)), B: make([]uint64, max(n, 1)), C: v.C}}}
	copy(w.A, v.A)
	copy(w.B, v.B)
	w.X, w.Y = x.Dot(w.Vector), y.Dot(w.Vector)
	if x.Agrees(w.Y, w.X) || y.Agrees(w.X, w.Y) {
		return nil
	}
	return w
}
