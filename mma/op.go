package mma

import (
	"cmp"
	"context"
	"fmt"
	"strings"
)

// Variant is what an instruction may have beyond a [Mode]. The zero value is a plain, dense one.
type Variant struct {
	// InB is the format of b if that is not the format of a.
	InB Format `json:"in_b,omitempty"`
	// Scale is the format of the scales. Each ScaleBlock neighbouring values of a share one, and so do those of b.
	Scale      Scale `json:"scale,omitempty"`
	ScaleBlock int   `json:"scale_block,omitempty"`
	// Sparse is the structure of a. K counts its zeros too.
	Sparse Sparsity `json:"sparse,omitempty"`
}

// Op is any mode: plain, or with a second input format, block scales or sparsity.
type Op struct {
	Mode
	Variant
}

// Plain reports whether the op is no more than its mode.
func (o Op) Plain() bool { return o.Variant == Variant{} }

// B is the format of b.
func (o Op) B() Format { return cmp.Or(o.InB, o.In) }

// Scales is the number of scales that a vector has for a, and again for b.
func (o Op) Scales() int {
	if o.ScaleBlock == 0 {
		return 0
	}
	return o.K / o.ScaleBlock
}

// Products is the number of products that the instruction forms: K, or half of that if it is sparse.
func (o Op) Products() int {
	if o.Sparse != 0 {
		return o.K / 2
	}
	return o.K
}

// Inputs names the formats of a and b as --in does: "fp16", or "e4m3xe5m2".
func (o Op) Inputs() string {
	if o.InB != 0 {
		return o.In.String() + "x" + o.InB.String()
	}
	return o.In.String()
}

// Formats names all but the instruction, such as "fp16→fp32" or "e2m1→fp32 ue4m3/16".
func (o Op) Formats() string {
	text := o.Inputs() + "→" + o.Out.String()
	if o.Scale != 0 {
		text += fmt.Sprintf(" %v/%d", o.Scale, o.ScaleBlock)
	}
	if o.Sparse != 0 {
		text += " " + o.Sparse.String()
	}
	return text
}

// String returns a label. That of a plain op is its mode's.
func (o Op) String() string { return o.Instruction + " " + o.Formats() }

// Family is the instruction without its shape, such as "wmma" or "mma.sp".
func (o Op) Family() string {
	family := o.Mode.Family()
	if sparse := family + ".sp"; o.Sparse != 0 && strings.HasPrefix(o.Instruction+".", sparse+".") {
		return sparse
	}
	return family
}

// Validate reports whether the op is complete and within limits.
func (o Op) Validate() error {
	if err := o.Mode.Validate(); err != nil {
		return err
	}
	switch {
	case o.InB != 0 && (!o.InB.Valid() || o.InB == o.In):
		return fmt.Errorf("instruction %.40q may name a format for b only if it is not that of a", o.Instruction)
	case (o.Scale != 0 || o.ScaleBlock != 0) && (!o.Scale.Valid() || o.ScaleBlock < 1 || o.K%o.ScaleBlock != 0):
		return fmt.Errorf("instruction %.40q needs a format for its scales, and a scale block that divides k = %d", o.Instruction, o.K)
	case o.Sparse != 0 && (!o.Sparse.Valid() || o.K%o.Sparse.Group() != 0 || o.ScaleBlock%o.Sparse.Group() != 0):
		return fmt.Errorf("instruction %.40q needs a sparsity whose groups divide k = %d and any scale block", o.Instruction, o.K)
	}
	return nil
}

// OpUnit is a [Unit] that also has ops that are not plain.
type OpUnit interface {
	Unit
	// Ops lists all that the unit can compute. The plain ones are its Modes.
	Ops() []Op
	// RunOp is Run for any of them.
	RunOp(ctx context.Context, op Op, batch ScaledBatch) ([]uint64, error)
}

// OpLocator is a [Locator] for any op.
type OpLocator interface {
	LocateOp(ctx context.Context, op Op, v ScaledVector) (results []uint64, places []string, err error)
}

// Ops lists all that a unit can compute, whether or not it is an [OpUnit].
func Ops(u Unit) []Op {
	if general, ok := u.(OpUnit); ok {
		return general.Ops()
	}
	return PlainOps(u.Modes())
}

// PlainOps returns the op of each mode.
func PlainOps(modes []Mode) []Op {
	ops := make([]Op, len(modes))
	for i, m := range modes {
		ops[i].Mode = m
	}
	return ops
}

// PlainModes returns the modes of the ops that are plain.
func PlainModes(ops []Op) (modes []Mode) {
	for _, o := range ops {
		if o.Plain() {
			modes = append(modes, o.Mode)
		}
	}
	return modes
}

// Run runs a batch on any unit. A plain op always goes to the unit's Run, so a type that embeds an [OpUnit] to change
// that method sees it.
func Run(ctx context.Context, u Unit, op Op, batch ScaledBatch) ([]uint64, error) {
	general, ok := u.(OpUnit)
	switch {
	case op.Plain() && len(batch.SA)+len(batch.SB) > 0:
		return nil, batch.Check(op)
	case op.Plain():
		return u.Run(ctx, op.Mode, batch.Batch)
	case !ok:
		return nil, fmt.Errorf("the unit has only plain modes, and cannot run %v: choose one from Ops", op)
	}
	return general.RunOp(ctx, op, batch)
}

// Locate is [Locator.Locate] for any unit and op. It returns nothing if the unit cannot tell its processors apart.
func Locate(ctx context.Context, u Unit, op Op, v ScaledVector) (results []uint64, places []string, err error) {
	if locator, ok := u.(Locator); ok && op.Plain() {
		return locator.Locate(ctx, op.Mode, v.Vector)
	}
	if locator, ok := u.(OpLocator); ok {
		return locator.LocateOp(ctx, op, v)
	}
	return nil, nil, nil
}
