package device

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

const leftOut = "was left out to keep the run short: name it with --in and --instruction, or give --all-modes"

// longRun is the number of modes above which a run is thinned a second time.
const longRun = 64

// telling chooses the ops of a run. It keeps every plain one.
//
// Pairs of formats grow as a square, so one mixed pair stands for the others of its instruction, output format, scale
// and sparsity. If the run is still long, one op stands for all the formats of its instruction, those of scales too,
// and those that combine two of mixing, scales and sparsity are left out.
func telling(ops []mma.Op) (kept, rest []mma.Op) {
	kept = widest(ops, func(op mma.Op) mma.Op {
		if op.InB != 0 {
			op.In, op.InB = 0, 0
		}
		return op
	})
	if len(kept) > longRun {
		kept = widest(slices.DeleteFunc(kept, combines), func(op mma.Op) mma.Op {
			if !op.Plain() {
				op.In, op.InB, op.Out, op.Scale = 0, 0, 0, 0
			}
			return op
		})
	}
	return kept, slices.DeleteFunc(slices.Clone(ops), func(op mma.Op) bool { return slices.Contains(kept, op) })
}

func combines(op mma.Op) bool {
	mixed, scaled, sparse := op.InB != 0, op.Scale != 0, op.Sparse != 0
	return mixed && scaled || mixed && sparse || scaled && sparse
}

// widest keeps of each group the op with the widest formats, which can show the most of an adder. The first wins a tie.
func widest(ops []mma.Op, group func(mma.Op) mma.Op) []mma.Op {
	width := func(op mma.Op) int { return op.In.Bits() + op.B().Bits() + op.Out.Bits() }
	best := map[mma.Op]mma.Op{}
	for _, op := range ops {
		if b, taken := best[group(op)]; !taken || width(op) > width(b) {
			best[group(op)] = op
		}
	}
	return slices.DeleteFunc(slices.Clone(ops), func(op mma.Op) bool { return best[group(op)] != op })
}
