package dot

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/diagram"
	"github.com/tcprobe/tcprobe/mma"
)

// explain draws each instruction of a row's chain, as long as the twin ends with the bits that the device gave.
func (j *job) explain(r *result) error {
	op, model := j.target.Op, *j.target.model
	var w strings.Builder
	c := r.C
	for from := 0; from < len(r.A); from += op.K {
		to := min(from+op.K, len(r.A))
		if len(r.A) > op.K {
			fmt.Fprintf(&w, "Instruction %d of %d takes products %d to %d of the row, and numbers them from 1.\n",
				from/op.K+1, (len(r.A)+op.K-1)/op.K, from+1, to)
		}
		first := from / op.K * op.Scales()
		last := min(first+op.Scales(), len(r.SA))
		var link mma.ScaledBatch
		link.Append(op, mma.ScaledVector{Vector: mma.Vector{A: r.A[from:to], B: r.B[from:to], C: c}, SA: r.SA[first:last], SB: r.SB[first:last]})
		if err := diagram.Write(&w, model, link.Vector(0)); err != nil {
			return err
		}
		w.WriteString("\n")
		c = model.DotScaled(link.Vector(0))
	}
	if !model.Agrees(r.bits, c) {
		j.Unexplained++
		r.explanation = fmt.Sprintf("The twin gives %s, so it does not explain this row.\n", number.Pattern(op.Out, c))
		return nil
	}
	fmt.Fprintf(&w, "Result: %s\nExact:  %s\n", number.Value(op.Out, r.bits), number.Powers(number.Exact(op, r.ScaledVector)))
	r.explanation = w.String()
	return nil
}
