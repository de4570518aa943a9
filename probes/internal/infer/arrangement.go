package infer

import (
	"fmt"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// arrangement is a way to put vectors into requests. The zero value sends them as they come.
type arrangement struct {
	// padded fills each request up to a multiple of padTo rows.
	padded bool
	// voting takes the commonest answer of three requests, in which the vectors have different positions.
	voting bool
	// stride, if set, gives the vectors only the positions that are multiples of it.
	stride int
}

const padTo = 256

// arrangements lists those under which a unit with some dependence may repeat itself, the simplest first.
func arrangements(kind dependenceKind) []arrangement {
	all := []arrangement{{voting: true}}
	if kind == onSize {
		all = []arrangement{{padded: true}, {padded: true, voting: true}}
	}
	for stride := 2; stride <= 16 && kind >= onPosition; stride *= 2 {
		all = append(all, arrangement{padded: true, stride: stride})
	}
	return all
}

// String continues the name of a set of vectors.
func (a arrangement) String() (text string) {
	if a.padded {
		text = fmt.Sprintf(", in requests of a multiple of %d rows", padTo)
	}
	if a.stride != 0 {
		text += fmt.Sprintf(", at positions that are multiples of %d with rows of zeros between", a.stride)
	}
	if a.voting {
		text += ", taking the commonest answer of three runs at different positions"
	}
	return text
}

// Run returns the unit's results.
func (b *Bench) Run(batch vectors.Batch) []uint64 {
	if b.arrangement == (arrangement{}) {
		return b.once(batch)
	}
	d := b.arranged(batch, 0)
	if b.arrangement.voting {
		const shift = 37 // a prime, so that no tile of outputs has it as its period
		second, third := b.arranged(batch, shift), b.arranged(batch, 2*shift)
		for i := range d {
			if second[i] == third[i] {
				d[i] = second[i]
			}
		}
	}
	return d
}

// arranged runs a batch behind some rows of zeros.
func (b *Bench) arranged(batch vectors.Batch, first int) (d []uint64) {
	stride := max(b.arrangement.stride, 1)
	for from, most := 0, max(maxOperands/(stride*b.op.K), 1); from < batch.Len(); from += most {
		n := min(most, batch.Len()-from)
		size := first + n*stride
		if b.arrangement.padded {
			size = (size + padTo - 1) / padTo * padTo
		}
		rows := make([]vectors.Case, size)
		for i := range n {
			rows[first+i*stride] = batch.Case(from + i)
		}
		results := b.once(vectors.Pack(b.op, rows))
		for i := range n {
			d = append(d, results[first+i*stride])
		}
	}
	return d
}
