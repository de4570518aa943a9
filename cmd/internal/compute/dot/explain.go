package dot

import (
	"fmt"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/diagram"
)

// explain draws each instruction of a row's chain, as long as the twin ends with the bits that the device gave.
func (j *job) explain(r *result) error {
	op, model := j.target.Op, *j.target.model
	c := r.C
	for _, link := range op.Links(r.ScaledVector) {
		link.C = c
		c = model.DotScaled(link)
	}
	if !model.Agrees(r.bits, c) {
		j.Unexplained++
		r.explanation = fmt.Sprintf("The twin gives %s, so it does not explain this row.\n", number.Pattern(op.Out, c))
		return nil
	}
	r.explanation = fmt.Sprintf("%s\nResult: %s\nExact:  %s\n", diagram.Text(diagram.Chain(model, r.ScaledVector)),
		number.Value(op.Out, r.bits), number.Powers(number.Exact(op, r.ScaledVector)))
	return nil
}
