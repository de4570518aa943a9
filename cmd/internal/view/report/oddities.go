package report

import (
	"fmt"
	"math"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// onTwin returns c + p×1 as a result's twin computes it. ok is false if the twin is not verified, or its formats lack a value.
func onTwin(r *probes.Result, c, p float64) (d uint64, ok bool) {
	if r.Twin == nil || r.Verification.Status != probes.Verified {
		return 0, false
	}
	op := r.Op()
	a, _ := op.In.Round(p)
	b, _ := op.B().Round(1)
	v := mma.Vector{A: []uint64{a}, B: []uint64{b}}
	v.C, _ = op.Out.Round(c)
	return r.Twin.Dot(v), op.In.Float(a) == p && op.Out.Float(v.C) == c
}

// lopsided finds an aligner that rounds toward an infinity in a unit whose sums do not. No feature tells that,
// so it rests on a vector that the verified twin runs.
func lopsided(r *probes.Result) string {
	if is(r, probes.BlockRounding, mma.Up.String()) || is(r, probes.BlockRounding, mma.Down.String()) || is(r, probes.ExactIntegers, "false") {
		return ""
	}
	for e := r.Out.Precision(); e <= 2*r.Out.Precision(); e++ {
		d, ok := onTwin(r, -math.Ldexp(1, -e), 1)
		mirrored, _ := onTwin(r, math.Ldexp(1, -e), -1)
		if ok && r.Out.Float(d) != -r.Out.Float(mirrored) {
			return fmt.Sprintf("signs are not treated alike: 1×1 − 2^-%d gives %s, but its negation gives %s",
				e, number.Value(r.Out, d), number.Value(r.Out, mirrored))
		}
	}
	return ""
}
