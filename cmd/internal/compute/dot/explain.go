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
	mode, model := j.target.Mode, *j.target.model
	var w strings.Builder
	c := r.C
	for from := 0; from < len(r.A); from += mode.K {
		to := min(from+mode.K, len(r.A))
		if len(r.A) > mode.K {
			fmt.Fprintf(&w, "Instruction %d of %d takes products %d to %d of the row, and numbers them from 1.\n",
				from/mode.K+1, (len(r.A)+mode.K-1)/mode.K, from+1, to)
		}
		link := mma.Batch{K: mode.K}
		link.Append(mma.Vector{A: r.A[from:to], B: r.B[from:to], C: c})
		if err := diagram.Write(&w, model, link.Vector(0)); err != nil {
			return err
		}
		w.WriteString("\n")
		c = model.Dot(link.Vector(0))
	}
	if !model.Agrees(r.bits, c) {
		j.Unexplained++
		r.explanation = fmt.Sprintf("The twin gives %s, so it does not explain this row.\n", number.Pattern(mode.Out, c))
		return nil
	}
	fmt.Fprintf(&w, "Result: %s\nExact:  %s\n", number.Value(mode.Out, r.bits), number.Powers(number.Exact(mode.In, mode.Out, r.Vector)))
	r.explanation = w.String()
	return nil
}
