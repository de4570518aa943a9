package fit

import "github.com/tcprobe/tcprobe/mma"

// Ordinary reports whether the vector and its result are finite, and stay clear of both ends of the range.
func (o Observation) Ordinary(op mma.Op) bool {
	class := op.Out.Decode(o.D).Class
	return touches(op, o.Case) == 0 && (class == mma.Normal || o.D == 0)
}
