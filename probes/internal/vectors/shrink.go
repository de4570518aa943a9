package vectors

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Shrink makes a vector plainer for as long as it keeps some property. first is given plainer candidates, and
// returns the index of the first that has the property, or −1.
func Shrink(op mma.Op, v mma.Vector, first func([]mma.Vector) int) mma.Vector {
	const maxRounds = 100
	for range maxRounds {
		candidates := plainer(op, v)
		if len(candidates) == 0 {
			break
		}
		i := first(candidates)
		if i < 0 {
			break
		}
		v = candidates[i]
	}
	return Trimmed(v)
}

// ShrinkCase is [Shrink] for a case of the whole op. It also tries to do without the layout, and without each scale.
func ShrinkCase(whole mma.Op, c Case, first func([]Case) int) Case {
	op := Stored(whole)
	dropScales := func() {
		for candidates := c.withFewerScales(whole); len(candidates) > 0; candidates = c.withFewerScales(whole) {
			i := first(candidates)
			if i < 0 {
				return
			}
			c = candidates[i]
		}
	}
	dropScales()
	c.Vector = Shrink(op, c.Vector, func(inputs []mma.Vector) int {
		candidates := slices.Repeat([]Case{c}, len(inputs))
		for i, v := range inputs {
			candidates[i].Vector = v
		}
		return first(candidates)
	})
	dropScales()
	return c
}

// withFewerScales lists c without its layout, without any scale, and with each scale in turn set to 1.
func (c Case) withFewerScales(whole mma.Op) (others []Case) {
	if whole.Sparse != 0 && c.Layout != 0 {
		others = append(others, Case{ScaledVector: c.ScaledVector})
	}
	if c.Scaled() {
		others = append(others, Case{mma.ScaledVector{Vector: c.Vector}, c.Layout})
	}
	for i := range 2 * len(c.SA) {
		other := c.Clone()
		if scale := &[][]uint64{other.SA, other.SB}[i%2][i/2]; *scale != whole.Scale.One() {
			*scale = whole.Scale.One()
			others = append(others, other)
		}
	}
	return others
}

// plainer lists the vectors that are one step plainer than v, the plainest first.
func plainer(op mma.Op, v mma.Vector) []mma.Vector {
	type weighed struct {
		mma.Vector
		weight int
	}
	var all []weighed
	limit := Weight(op, v)*mma.MaxK + len(v.A)
	try := func(change func(*mma.Vector)) {
		w := mma.Vector{A: slices.Clone(v.A), B: slices.Clone(v.B), C: v.C}
		change(&w)
		w = Trimmed(w)
		if weight := Weight(op, w)*mma.MaxK + len(w.A); weight < limit {
			all = append(all, weighed{w, weight})
		}
	}
	for n := len(v.A); n > 0; n /= 2 {
		for from := 0; from < len(v.A); from += n {
			to := min(from+n, len(v.A))
			try(func(w *mma.Vector) { clear(w.A[from:to]); clear(w.B[from:to]) })
		}
	}
	try(func(w *mma.Vector) { w.C = 0 })
	for _, x := range rounder(op.Out, v.C) {
		try(func(w *mma.Vector) { w.C = x })
	}
	const few = 8 // bits are cleared only once few products are left, which keeps the candidates few
	for i := range v.A {
		if v.A[i]|v.B[i] == 0 || Products(v) > few {
			continue
		}
		for j := range i {
			if v.A[j]|v.B[j] == 0 && i == len(v.A)-1 {
				try(func(w *mma.Vector) { w.A[j], w.B[j], w.A[i], w.B[i] = w.A[i], w.B[i], 0, 0 })
			}
		}
		for _, x := range rounder(op.In, v.A[i]) {
			try(func(w *mma.Vector) { w.A[i] = x })
		}
		for _, x := range rounder(op.B(), v.B[i]) {
			try(func(w *mma.Vector) { w.B[i] = x })
		}
	}
	slices.SortStableFunc(all, func(x, y weighed) int { return x.weight - y.weight })
	inputs := make([]mma.Vector, len(all))
	for i, w := range all {
		inputs[i] = w.Vector
	}
	return inputs
}

// rounder lists x without its sign, without each set bit of its fraction, and without that bit and all below it.
func rounder(f mma.Format, x uint64) (others []uint64) {
	l := layoutOf(f)
	for bit := uint64(1) << l.padding; bit < 1<<(l.fraction+l.padding); bit <<= 1 {
		if x&bit != 0 {
			others = append(others, x&^bit, x&^(2*bit-1))
		}
	}
	if f.Decode(x).Class == mma.NaN && !f.HasNegativeZero() {
		return others
	}
	return append(others, x&^l.sign)
}
