package gemm

import (
	"cmp"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
)

// TwinFor is [Device.Twin] for a filter whose formats may be left to the arrays.
//
// If A or B is in fp64 or fp32, so is the input; fp32 means tf32 on a device that lacks it. Otherwise each has its own
// format, and signed integers follow the other. The output is fp32, or fp64 for fp64 inputs, or the only one that a
// library call has. The type of A's scales gives their format, and their shape the block.
func (d *Device) TwinFor(filter mma.OpFilter, a, b Array, o Options) (*Twin, error) {
	inputs := []mma.Format{filter.In}
	if filter.In == 0 {
		x, y := a.Type.parse(), b.Type.parse()
		if x.kind != floating && x.kind != signed || y.kind != floating && y.kind != signed || x.kind == signed && y.kind == signed {
			return nil, fmt.Errorf("no format follows from %.40v and %.40v: give floats, or name one, as in --in bf16", x, y)
		}
		first, second := cmp.Or(x.format, y.format), cmp.Or(y.format, x.format)
		switch {
		case first == mma.FP64 || second == mma.FP64:
			inputs = []mma.Format{mma.FP64}
		case first == mma.FP32 || second == mma.FP32:
			inputs = []mma.Format{mma.FP32, mma.TF32}
		case first != second:
			filter.InB = second
			fallthrough
		default:
			inputs = []mma.Format{first}
		}
	}
	inferScales(&filter, &a, &o)
	var failure error
	for _, filter.In = range inputs {
		usual := filter
		if usual.Out = cmp.Or(filter.Out, mma.FP32); filter.In == mma.FP64 {
			usual.Out = cmp.Or(filter.Out, mma.FP64)
		}
		t, err := d.Twin(usual)
		if failure = err; err == nil {
			return t, nil
		}
		if t, err := d.Twin(filter); err == nil && t.Plan != nil {
			return t, nil
		}
	}
	return nil, failure
}

func inferScales(filter *mma.OpFilter, a *Array, o *Options) {
	scales, t := &o.ScaleA, a.Type.parse()
	if len(a.Shape) == 0 || len(scales.Shape) == 0 {
		return
	}
	if s := scales.Type.parse(); s.kind == power {
		filter.Scale = cmp.Or(filter.Scale, mma.UE8M0)
	} else if s.format == mma.E4M3 {
		filter.Scale = cmp.Or(filter.Scale, mma.UE4M3)
	}
	k := a.Shape[len(a.Shape)-1]
	if t.packed || o.Packed && t.untyped() && t.size == 1 {
		k *= 2
	}
	var fitting []int
	for _, block := range []int{16, 32, 64} {
		if (k+block-1)/block == scales.Shape[len(scales.Shape)-1] {
			fitting = append(fitting, block)
		}
	}
	if len(fitting) == 1 {
		filter.ScaleBlock = cmp.Or(filter.ScaleBlock, fitting[0])
	}
}
