package lab

import (
	"context"
	"fmt"

	"github.com/tcprobe/tcprobe/internal/twinfile"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// judgeCalls compares two results of which at least one is a whole library call. The other may be an instruction,
// which is then chained along k.
func judgeCalls(ctx context.Context, x, y *probes.Result) (Pair, error) {
	p := Pair{X: x, Y: y, Features: DifferingFeatures(x, y), Verdict: Undecided}
	var models [2]twin.Model
	var plans [2]twin.Plan
	partial := false
	for i, r := range []*probes.Result{x, y} {
		s, err := twinfile.StandingOf(r)
		if err != nil || r.Call == nil && s.Caveat != "" {
			p.Reason = fmt.Sprintf("the %s has no verified twin, since %s", [...]string{"first", "second"}[i], whyNoTwin(r))
			return p, nil //nolint:nilerr // that is the verdict
		}
		if models[i], partial = s.Model, partial || s.Caveat != ""; s.Plan != nil {
			plans[i] = *s.Plan
		}
	}
	instruction, plan, err := probes.CompareCalls(ctx, models[0], models[1], plans[0], plans[1])
	k := max(plans[0].Shape[1], plans[1].Shape[1])
	words := func(p twin.Plan) string {
		if p.Shape[1] != 0 {
			return p.Describe(p.Shape[1])
		}
		return p.Describe(k)
	}
	both := fmt.Sprintf(". The first has %s. The second has %s", words(plans[0]), words(plans[1]))
	switch {
	case instruction && plan:
		p.Verdict, p.Reason = Different, "both the instruction and the plan differ"+both
	case plan:
		p.Verdict, p.Reason = Different, "the plan differs, and no difference was found in the instruction"+both
	case instruction:
		p.Verdict, p.Reason = Different, "the instruction differs, and no difference was found in the plan"
	case partial:
		p.Reason = "their instructions and plans give the same bits on ordinary values, but a twin is only partial"
	default:
		p.Verdict, p.Reason = Same, "their instructions and plans give the same bits on random products of ordinary values"
	}
	if x.Call != nil && y.Call != nil && x.Call.Shape != y.Call.Shape {
		p.Reason += fmt.Sprintf(". They were probed at different shapes, %s and %s, and compared at the first", ShapeOf(x.Call), ShapeOf(y.Call))
	}
	if partial && p.Verdict == Different {
		p.Reason += ". A twin is only partial"
	}
	return p, err
}

// ShapeOf writes a call's m, k and n.
func ShapeOf(c *probes.Call) string {
	return fmt.Sprintf("%d×%d×%d", c.Shape[0], c.Shape[1], c.Shape[2])
}
