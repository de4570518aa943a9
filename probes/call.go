package probes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/call"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/twin"
)

// The limits of a library call: its k, and the elements of each matrix.
const (
	MaxCallK        = 1 << 16
	MaxCallElements = 1 << 28
)

// Library is a function that multiplies matrices of one shape, such as a call of BLAS or of cuBLAS.
type Library struct {
	// In is the format of A, and of B unless InB is set. Out is that of C and D.
	In, InB, Out mma.Format
	// A is M×K, and B is K×N.
	M, K, N int
	TakesC  bool
	// Multiply sets D to AB + C, or to AB if it takes no C. The matrices are stored row by row. It changes only D, and
	// keeps none of them.
	Multiply func(ctx context.Context, D, A, B, C twin.Matrix) error
	// Progress, if set, is told after each call what the search is doing, and how many calls it has made.
	Progress func(step string, calls int)
}

// Call is what a result says of a whole library call. The result's mode and twin are then those of the instruction
// that the call uses, and it has no fingerprint.
type Call struct {
	// Shape is m, k and n. Out is the format in which the call gives its result.
	Shape  [3]int     `json:"shape"`
	Out    mma.Format `json:"out"`
	TakesC bool       `json:"takes_c,omitempty"`
	// Plan goes with the result's twin, or with that of its partial verdict. Summary says both in a sentence.
	Plan    *twin.Plan `json:"plan,omitempty"`
	Summary string     `json:"summary,omitempty"`
	// Matrices counts the fresh whole products of the verification. Their elements are its vectors.
	Matrices int `json:"matrices"`
}

func (l *Library) op() mma.Op {
	op := mma.Op{Mode: mma.Mode{Instruction: "call", In: l.In, Out: l.Out, K: min(l.K, mma.MaxK)}}
	if l.InB != l.In {
		op.InB = l.InB
	}
	return op
}

// Validate reports whether the library's formats and shape can be probed.
func (l Library) Validate() error {
	switch {
	case min(l.M, l.K, l.N) < 1 || l.K > MaxCallK:
		return fmt.Errorf("cannot probe the shape %d×%d×%d: m, k and n must be positive, and k at most %d", l.M, l.K, l.N, MaxCallK)
	case max(l.M, l.N) > MaxCallElements/l.K || l.M > MaxCallElements/l.N:
		return fmt.Errorf("cannot probe the shape %d×%d×%d: a matrix may have at most 2^28 elements", l.M, l.K, l.N)
	}
	return l.op().Validate()
}

// ProbeCall finds the instruction and the plan of a library call, and verifies them at every position of fresh whole
// products. options.Verify counts their elements; a call with few is not run more than a few thousand times for that.
// A call that no twin explains is a result, not an error.
func ProbeCall(ctx context.Context, l Library, options Options) (Result, error) {
	if err := cmp.Or(l.Validate(), options.settle()); err != nil {
		return Result{}, err
	}
	l.InB = cmp.Or(l.InB, l.In)
	o, err := call.Find(ctx, call.Library(l), options.Verify, options.Seed, infer.NextSeed)
	if err != nil {
		return Result{}, fmt.Errorf("probing the call: %w", err)
	}
	op := l.op()
	r := Result{
		Mode: op.Mode, Variant: op.Variant, Batches: o.Calls - o.Matrices, Notes: o.Notes,
		Call:         &Call{Shape: [3]int{l.M, l.K, l.N}, Out: l.Out, TakesC: l.TakesC, Plan: o.Plan, Matrices: o.Matrices},
		Verification: Verification{Status: Unexplained, Reason: o.Reason, Seed: cmp.Or(o.Seed, options.Seed), Vectors: o.Elements, Mismatches: o.Mismatches},
		Features:     unknownFeatures("no twin explains this call"),
	}
	if o.Unstable {
		r.Verification.Status, r.Features = Unstable, unknownFeatures("the call does not repeat itself")
	}
	if o.Plan == nil {
		return r, nil
	}
	r.Mode, r.Call.Summary = o.Model.Op(op.Instruction).Mode, call.Summary(o.Model, *o.Plan)
	features, err := sharedFeatures(ctx, o.Model, o.Rivals)
	switch v := &r.Verification; {
	case options.Verify == 0:
		v.Status, v.Reason, r.Twin, r.Features = Skipped, "no fresh vectors were asked for", &o.Model, features
		qualify(&r)
	case o.HoldsFor != "":
		v.Reason = "no twin gives all its bits: " + o.Reason
		r.Partial = &Partial{HoldsFor: o.HoldsFor, Vectors: o.Elements, Twin: &o.Model, Features: features, Causes: []Cause{}}
		v.Vectors, v.Mismatches = 0, 0
	default:
		v.Status, r.Twin, r.Features = Verified, &o.Model, features
	}
	return r, err
}

// identifyCall takes long rows of one length for a library call, if they leave one plan.
func identifyCall(ctx context.Context, op mma.Op, rows []Row) (Result, bool) {
	if len(rows) == 0 || op.Variant != (mma.Variant{InB: op.InB}) {
		return Result{}, false
	}
	l := Library{In: op.In, InB: op.B(), Out: op.Out, M: 1, K: len(rows[0].A), N: 1}
	if l.K <= mma.MaxK || l.Validate() != nil || len(rows)*l.K > MaxRecorded {
		return Result{}, false
	}
	recorded := make([]call.Row, len(rows))
	for i, row := range rows {
		wide := func(f mma.Format, patterns ...uint64) bool {
			return slices.ContainsFunc(patterns, func(p uint64) bool { return !f.Fits(p) })
		}
		if len(row.A) != l.K || len(row.B) != l.K || wide(l.In, row.A...) || wide(l.InB, row.B...) || wide(l.Out, row.C, row.D) {
			return Result{}, false
		}
		if recorded[i], l.TakesC = (call.Row{Vector: row.Vector, D: row.D}), l.TakesC || row.C != 0; row.AnyNaN {
			recorded[i].D, _ = l.Out.Round(math.NaN())
		}
	}
	m, plan, ok := call.FitRows(ctx, call.Library(l), recorded)
	if !ok {
		return Result{}, false
	}
	op = m.Op(cmp.Or(op.Instruction, "recording"))
	return Result{
		Mode: op.Mode, Variant: op.Variant, Twin: &m, Features: unknownFeatures("only the usual instructions and plans were tried on such long rows"),
		Verification: Verification{Status: Consistent, Vectors: len(rows), Reason: "half of the rows chose the twin, and it gives the others too"},
		Call:         &Call{Shape: plan.Shape, Out: l.Out, TakesC: l.TakesC, Plan: &plan, Summary: call.Summary(m, plan)},
	}, true
}

// settle checks the options, and draws a seed if they have none.
func (o *Options) settle() error {
	switch {
	case o.Verify < 0 || o.Verify > MaxVerify:
		return fmt.Errorf("cannot verify with %d vectors: give 0 to %d", o.Verify, MaxVerify)
	case o.Seed >= infer.SeedLimit:
		return fmt.Errorf("the seed %d is too large: give one below 2^53", o.Seed)
	case o.Seed == 0:
		o.Seed = 1 + rand.Uint64N(infer.SeedLimit-1) //nolint:gosec // a seed is recorded in the result, and is no secret
	}
	return nil
}

// callFeatures are those of an instruction that a whole call can show. The others need its c, or its result unrounded.
var callFeatures = []string{
	SubnormalIn, ExtraAlignmentBits, ImmediateNormalisation, BlockSize, AlignmentRounding, BlockRounding, ResultBits, ExactProducts, NormalisedProducts,
}

// sharedFeatures probes a twin and the rivals that no result has refuted, and keeps the values that they all have.
func sharedFeatures(ctx context.Context, m twin.Model, rivals []twin.Model) (map[string]Feature, error) {
	features, open := unknownFeatures("a whole call does not show it"), slices.Clone(callFeatures)
	for i, model := range append([]twin.Model{m}, rivals...) {
		if i > 0 && model.Equal(m) || len(open) == 0 {
			continue
		}
		r, err := ProbeOp(ctx, infer.TwinUnit{Model: model}, model.Op("twin"), Options{Seed: 1})
		if err != nil {
			return nil, err
		}
		open = slices.DeleteFunc(open, func(name string) bool {
			f := r.Features[name]
			if i == 0 && f.Certainty == Exact {
				features[name] = Feature{Value: f.Value, Certainty: Exact, Basis: Neighbours}
			} else if i > 0 && (f.Certainty != Exact || f.Text() != features[name].Text()) {
				features[name] = Feature{Certainty: Unknown, Reason: "instructions that differ in it give the same results in this call"}
			}
			return features[name].Certainty != Exact
		})
	}
	return features, nil
}

// Check reports whether a call fits the twin that goes with it, which is nil if there is none.
func (c *Call) Check(m *twin.Model) error {
	switch {
	case slices.Min(c.Shape[:]) < 1 || !c.Out.Valid() || c.Matrices < 0:
		return errors.New("a call has a shape and an output format")
	case (m == nil) != (c.Plan == nil):
		return errors.New("a call has a plan if it has a twin, and otherwise none")
	case m == nil:
		return nil
	case c.Plan.Shape != c.Shape || cmp.Or(c.Plan.Cast, m.Out) != c.Out || c.Shape[1] > MaxCallK:
		return errors.New("the plan has another shape or output format than its call")
	}
	if err := m.Validate(); err != nil {
		return err
	}
	return c.Plan.Check(*m, c.Shape[1])
}

// callTwin returns the result's twin, or else that of its partial verdict, or nil.
func (r Result) callTwin() *twin.Model {
	if r.Twin == nil && r.Partial != nil {
		return r.Partial.Twin
	}
	return r.Twin
}

// recheckCall has no evidence to go by, since that would be whole matrices.
func recheckCall(r Result) error {
	m, v := r.callTwin(), r.Verification
	if err := cmp.Or(r.Op().Validate(), checkTwin(r.Op(), m), r.Call.Check(m)); err != nil {
		return err
	}
	switch {
	case v.Status == Unexplained || v.Status == Unstable:
		return cmp.Or(recheckFailure(r), recheckPartial(r.Op(), r.Partial))
	case r.Twin == nil || v.Mismatches != 0 || (v.Vectors > 0) == (v.Status == Skipped):
		return fmt.Errorf("it is marked as %.20s, with %d mismatches in %d elements", v.Status, v.Mismatches, v.Vectors)
	}
	shown, err := sharedFeatures(context.Background(), *r.Twin, nil)
	for _, name := range callFeatures {
		if shown[name].Certainty == Exact && contradicts(r.Features[name], shown[name]) {
			return fmt.Errorf("it gives %s as %.60q, but its twin shows %q", name, r.Features[name].Text(), shown[name].Text())
		}
	}
	return err
}

// CompareCalls runs two twins with their plans on the same random products. It reports whether the instructions give
// other bits under the first plan, and whether the plans do with the first instruction. The twins have the same input
// formats, and at least one plan has a shape.
func CompareCalls(ctx context.Context, x, y twin.Model, planX, planY twin.Plan) (instruction, plan bool, err error) {
	return call.Compare(ctx, x, y, planX, planY)
}
