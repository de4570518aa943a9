package gemm

import (
	"context"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/mma"
)

// This file checks what scaled and sparse instructions demand of the arrays.

// scaleBytes stands as the format of scales in a matrix, which only needs their width.
const scaleBytes = mma.E4M3

func (a *array) interpretScales(s mma.Scale) error {
	a.scale, a.source, a.format = s, scaleBytes, scaleBytes
	switch t := a.Type; {
	case a.Type.untyped() && t.size == 1:
		a.note("read %v as raw %v bits", t, s)
	case t.kind == power && s == mma.UE8M0, t.format == mma.E4M3 && s == mma.UE4M3:
	case t.kind == floating && t.size > 1:
		a.source = t.format
	case t.kind == signed && t.size > 1:
		a.source = mma.FP64
	default:
		return fmt.Errorf("it holds %.40v, but the scales are %v: choose another mode with --scale, "+
			"or give their values as float32, or their raw bits as uint8", t, s)
	}
	return nil
}

func (a *array) badScale(at int, value any) error {
	rule := "a power of two from 2^-127 to 2^127"
	if a.scale == mma.UE4M3 {
		rule = "an e4m3 number from 0 to 448"
	}
	return fmt.Errorf("%s is %v, but a %v scale is %s, and none is rounded: quantise the scales first", a.element(at), value, a.scale, rule)
}

func (a *array) storeScales(from int, dst []byte, values []float64) error {
	for i, x := range values {
		pattern, ok := a.scale.Exact(x)
		if !ok {
			return a.badScale(from+i, x)
		}
		dst[i] = byte(pattern)
	}
	return nil
}

// checkScales refuses a sign, which the instruction would ignore.
func (a *array) checkScales(from int, patterns []byte) error {
	if a.scale != mma.UE4M3 {
		return nil
	}
	if i := slices.IndexFunc(patterns, func(p byte) bool { return mma.E4M3.Float(uint64(p)) < 0 }); i >= 0 {
		return a.badScale(from+i, fmt.Sprintf("%v (%#x)", mma.E4M3.Float(uint64(patterns[i])), patterns[i]))
	}
	return nil
}

// scaleAxis is the dimension of A or B that runs along k.
func (p *Product) scaleAxis(operand int, s shape.Shape) int {
	if operand == 1 && !p.options.TransposeB && len(s) > 1 {
		return len(s) - 2
	}
	return len(s) - 1
}

// scaleShape is the shape of A or B with one element for each block along k.
func (p *Product) scaleShape(operand int, x *array) shape.Shape {
	s, block := slices.Clone(x.Shape), p.twin.Model.ScaleBlock
	axis := p.scaleAxis(operand, s)
	s[axis] = (s[axis] + block - 1) / block
	return s
}

// checkScaleShapes sees that there are scales exactly if the mode takes them.
func (p *Product) checkScaleShapes() error {
	m, in := &p.twin.Model, &p.inputs
	switch {
	case m.Scale == 0 && in.sa == nil && in.sb == nil:
		return nil
	case m.Scale == 0:
		return fmt.Errorf("scales were given, but %s takes none: choose a scaled mode with --scale, or with --in mxfp8, mxfp4 or nvfp4",
			m.Op("").Formats())
	case in.sa == nil || in.sb == nil:
		return fmt.Errorf("the mode needs a %v scale for each %d values along k: give --scale-a with the shape %v, and --scale-b with the shape %v",
			m.Scale, m.ScaleBlock, p.scaleShape(0, in.a), p.scaleShape(1, in.b))
	}
	for i, pair := range [][2]*array{{in.a, in.sa}, {in.b, in.sb}} {
		x, scales := pair[0], pair[1]
		if want := p.scaleShape(i, x); !slices.Equal(scales.Shape, want) {
			line := "row"
			if p.scaleAxis(i, want) < len(want)-1 {
				line = "column"
			}
			return fmt.Errorf("%s is %v, but %s is %v and needs a scale for each %d values of a %s: give the shape %v, "+
				"with no padding or tiling, or choose another block with --scale-block",
				scales.name, scales.Shape, x.name, x.Shape, m.ScaleBlock, line, want)
		}
	}
	return nil
}

// checkSparsity finds the first element of A that is one too many for its group.
func checkSparsity(ctx context.Context, a *array, s mma.Sparsity) error {
	if s == 0 || a.Shape.Len() == 0 {
		return nil
	}
	v, last := newView(a), len(a.Shape)-1
	all, patterns := vector(a.format, a.data), make([]uint64, min(a.Shape[last], loadStep))
	for row := 0; row < a.Shape[:last].Len() && ctx.Err() == nil; row++ {
		index := a.Shape[:last].Index(row, false)
		start := v.offset(index)
		for from := 0; from < a.Shape[last]; from += loadStep {
			run := patterns[:min(loadStep, a.Shape[last]-from)]
			for i := range run {
				run[i] = all.At(0, start+(from+i)*v.strides[last])
			}
			if at := s.Breach(a.format, run); at >= 0 {
				return fmt.Errorf("%s breaks the %v sparsity at element %s: %s; prune it, or choose a dense instruction",
					a.name, s, formatIndex(append(index, from+at)), s.Rule())
			}
		}
	}
	return ctx.Err()
}
