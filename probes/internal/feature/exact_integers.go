package feature

import (
	"fmt"
	"math"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// exactIntegers tries sums whose terms and results are all whole numbers below 8. It applies only if one is wrong.
var exactIntegers = row{
	name: "exact_integers", title: "Exact on whole numbers", optional: true, direct: true,
	followUp: func(op mma.Op, _ twin.Model) []vectors.Case {
		list := vectors.List{Op: op}
		for _, sum := range [][2]int64{{1, -1}, {-1, 1}, {3, -1}, {1, 2}, {-1, -2}, {0, -1}, {-3, 0}} {
			list.Add(vectors.At(vectors.C, sum[0], 0), vectors.At(0, sum[1], 0))
		}
		return vectors.All(list.Vectors)
	},
	read: func(s *reader) Reading {
		for _, o := range s.own {
			c, product, d := s.Op.Out.Float(o.C), s.Op.In.Float(o.A[0])*s.Op.B().Float(o.B[0]), s.Op.Out.Float(o.D)
			if d != c+product && o.Fits(s.Twin) {
				text := fmt.Sprintf("%g %s %g×1 gives %.9g", c, map[bool]string{false: "+", true: "−"}[product < 0], math.Abs(product), d)
				return exact(false, o.Shows("%s.", text)).because("sums of small whole numbers can be wrong: " + text)
			}
		}
		return Reading{}
	},
}
