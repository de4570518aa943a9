package feature

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// zeroScale gives the product 1 a scale of zero, beside c = 1.
var zeroScale = row{
	name: "zero_scale", title: "A zero scale gives", optional: true, direct: true,
	followUp: func(op mma.Op, _ twin.Model) []vectors.Case { return withScale(op, 0, 1) },
	read: func(s *reader) Reading {
		switch {
		case s.Op.Scale == 0:
			return Reading{}
		case len(s.own) == 0:
			return notApplicable(fmt.Sprintf("%v has no zero", s.Op.Scale))
		case s.own[0].D == s.own[0].C:
			return exact("zero", s.own[0].Shows("The product's scale is zero, and d is c."))
		}
		return unknown("a product with a scale of zero still changed c")
	},
}

// nanScale gives the product 1, and then a product of zeros, a scale that is a NaN.
var nanScale = row{
	name: "nan_scale", title: "A NaN scale gives", optional: true, direct: true,
	followUp: func(op mma.Op, _ twin.Model) []vectors.Case { return withScale(op, math.NaN(), 1, 0) },
	read: func(s *reader) Reading {
		isNaN := func(i int) bool { return s.Op.Out.Decode(s.own[i].D).Class == mma.NaN }
		switch {
		case len(s.own) == 0:
			return Reading{}
		case isNaN(0) && isNaN(1):
			return exact("nan", s.own[1].Shows("The scale is a NaN, and so is d, although every product is zero."))
		case isNaN(0):
			return exact("nan_unless_zeros", s.own[0].Shows("The scale is a NaN, and so is d."), s.own[1].Shows("With only zeros under that scale, d is no NaN."))
		}
		return unknown("a scale that is a NaN gave no NaN")
	},
}

// withScale adds each product to c = 1, with a value as the first scale of a. It returns nothing if no scale has that value.
func withScale(op mma.Op, value float64, products ...int64) (all []vectors.Case) {
	if op.Scale == 0 {
		return nil
	}
	scale, has := op.Scale.Exact(value)
	for i := 0; has && i < len(products); i++ {
		v, _ := vectors.Vector(op, vectors.At(vectors.C, 1, 0), vectors.At(0, products[i], 0))
		c, ones := vectors.Of(v), slices.Repeat([]uint64{op.Scale.One()}, op.Scales())
		c.SA, c.SB = append([]uint64{scale}, ones[1:]...), ones
		all = append(all, c)
	}
	return all
}
