package device

import "github.com/tcprobe/tcprobe/mma"

const leftOut = "was left out to keep the run short: name its formats with --in AxB, or give --all-pairs"

// telling thins the pairs of formats, whose number grows as a square. It keeps every op with one format for a and b.
// Of the mixed pairs of one instruction, output format, scale and sparsity, it keeps the one with the widest formats,
// whose products can show the most of an adder. The first wins a tie.
func telling(ops []mma.Op) (kept, rest []mma.Op) {
	group := func(op mma.Op) mma.Op {
		op.In, op.InB = 0, 0
		return op
	}
	widest := map[mma.Op]mma.Op{}
	for _, op := range ops {
		if best, taken := widest[group(op)]; op.InB != 0 && (!taken || op.In.Bits()+op.InB.Bits() > best.In.Bits()+best.InB.Bits()) {
			widest[group(op)] = op
		}
	}
	for _, op := range ops {
		if op.InB == 0 || widest[group(op)] == op {
			kept = append(kept, op)
		} else {
			rest = append(rest, op)
		}
	}
	return kept, rest
}
