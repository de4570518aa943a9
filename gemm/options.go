package gemm

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Options holds all of a product but A and B. The zero value gives AB.
type Options struct {
	// C is added. It is repeated to fill D's shape, so it may be a bias.
	C Array
	// ScaleA and ScaleB are the block scales of a scaled mode, in the shapes of A and B with k divided by the block.
	ScaleA, ScaleB Array
	// TransposeB says that B, and its scales, are stored as (n, k).
	TransposeB bool
	// Packed says that untyped bytes hold two numbers of fp4 each.
	Packed bool
	// RoundInputs brings A and B into their formats: to nearest even, which is the default, to nearest away, or toward zero.
	RoundInputs mma.Rounding

	// Plan, if set, takes the place of the twin's own.
	Plan *twin.Plan
	// Chunk, if set, makes the plan's split runs(Chunk), with C last. It is a multiple of the instruction's k.
	Chunk int
	// Cast, if set, is the plan's cast.
	Cast mma.Format

	// At most one of these asks for a comparison: with the exact product, or with a twin that takes the same arrays.
	Exact  bool
	Second *Twin

	// Warn, if set, is told of each of the result's warnings as it arises.
	Warn func(string)
	// Slow, if set, is told before long work starts why no vector kernel will do it.
	Slow func(why string)
	// Progress, if set, is told the share of the work that is done, by one goroutine at a time.
	Progress func(share float64)
}

func (o *Options) check(t *Twin) error {
	op := t.Model.Op("")
	switch {
	case o.Exact && o.Second != nil:
		return errors.New("compare with either the exact product or a second twin, not both")
	case o.RoundInputs != 0 && !slices.Contains(rounding.Rules, o.RoundInputs):
		return errors.New("inputs are rounded to nearest even, to nearest away, or toward zero")
	case o.Packed && op.In != mma.E2M1 && op.B() != mma.E2M1:
		return errors.New("only e2m1 can be packed: leave out --packed")
	case o.Chunk != 0 && o.Plan != nil:
		return fmt.Errorf(`--chunk is a short way to give a plan: leave it out, and put "runs(%d), c=last" in --plan`, o.Chunk)
	case o.Second != nil:
		return cmp.Or(o.Second.Model.Validate(), o.Second.takesArraysOf(t))
	}
	return nil
}

// plan returns the one that a twin is to follow.
func (o *Options) plan(t *Twin) (p twin.Plan, err error) {
	if given := cmp.Or(o.Plan, t.Plan); given != nil {
		p = *given
	}
	if k := t.Model.K(); o.Chunk < 0 || o.Chunk%k != 0 {
		return p, fmt.Errorf("a chunk holds whole instructions of %d products: give a positive multiple of that, not %d", k, o.Chunk)
	} else if o.Chunk != 0 {
		p.Split, p.C, p.Shape, p.Edges = twin.Split{Runs: []int{o.Chunk}}, twin.CLast, [3]int{}, nil
	}
	if o.Cast != 0 && o.Cast != cmp.Or(p.Cast, t.Model.Out) {
		p.NaN = 0
	}
	p.Cast = cmp.Or(o.Cast, p.Cast)
	return p, nil
}

// Result describes D. Its JSON is that of "tcprobe gemm --format json".
type Result struct {
	Info
	Shape []int `json:"shape"`
	// NumPyType is the type of D in NumPy alone: an unsigned integer for the raw bits of a format that it lacks.
	NumPyType string     `json:"dtype"`
	Chunk     int        `json:"chunk,omitempty"`
	Cast      mma.Format `json:"cast,omitempty"`
	// Plan is the one that was followed, unless Chunk and Cast say all of it.
	Plan     *twin.Plan `json:"plan,omitempty"`
	Warnings []string   `json:"warnings"`
	// Readings say how each array was read whose type does not tell its format.
	Readings []string `json:"readings,omitempty"`
	// Comparison is that of D with the second twin, or with the exact product of the inputs after their rounding.
	Comparison *Comparison `json:"comparison,omitempty"`
	// If an input was rounded, InputRounding compares that exact product with the one of the inputs as they were
	// given, and Total compares D with the latter.
	InputRounding *Comparison `json:"input_rounding,omitempty"`
	Total         *Comparison `json:"total,omitempty"`
	// Second is the reference of the comparison, unless that is the exact product.
	Second *Info `json:"second,omitempty"`
}
