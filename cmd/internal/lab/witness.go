package lab

import (
	"fmt"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Witness is a vector on which two verified twins disagree. An instruction that is too short for it is chained.
type Witness struct {
	mma.ScaledVector
	X, Y uint64
}

// draws is the number of vectors that the search for a witness tries.
const draws = 40_000

// searches holds the search for each pair of model keys, as a func() *Witness that runs once.
var searches sync.Map

// witnessOf returns a vector on which two valid twins disagree, or nil if it finds none. Every view asks here, and the
// order of the two plays no part, so that no report calls two twins the same for which "diff" has a witness.
func witnessOf(x, y twin.Model) *Witness {
	x, y = simplified(x), simplified(y)
	kx, ky := keyOf(x), keyOf(y)
	if x.NaN == 0 || y.NaN == 0 { // it agrees with any NaN
		kx.nan, ky.nan = 0, 0
	}
	if kx == ky {
		return nil
	}
	swap := fmt.Sprint(kx) > fmt.Sprint(ky)
	if swap {
		x, y = y, x
	}
	stored, _ := searches.LoadOrStore([2]modelKey{keyOf(x), keyOf(y)}, sync.OnceValue(func() *Witness {
		if v, d, ok := probes.DistinguishChained(x, y, draws); ok {
			return &Witness{v, d[0], d[1]}
		}
		return nil
	}))
	search, _ := stored.(func() *Witness)
	w := search()
	if w != nil && swap {
		return &Witness{w.ScaledVector, w.Y, w.X}
	}
	return w
}

// witnessBetween is [witnessOf] for the twins of two results. It is nil unless both are verified.
func witnessBetween(x, y *probes.Result) *Witness {
	if x.Twin == y.Twin || x.Twin == nil || y.Twin == nil || x.Twin.Equal(*y.Twin) { // by far the commonest case
		return nil
	}
	tx, okX := verifiedTwin(x)
	ty, okY := verifiedTwin(y)
	if !okX || !okY {
		return nil
	}
	return witnessOf(tx, ty)
}

// simplified returns a twin that gives the same bits on every vector, without two rules that the formats can leave
// with no effect. The catalogue states them where no probe can see them, and a search in vain takes 0.3 s.
func simplified(m twin.Model) twin.Model {
	if m.Rules != nil || m.Exact || m.Scale != 0 {
		return m
	}
	width, sum, a, b := twin.BaseBits(m.Out)+m.ExtraBits, m.SumFormat(), m.In, m.Op("").B()
	lastPlace := func(f mma.Format) int { return f.MinExponent() - f.Precision() + 1 }
	// A floor takes nothing from a term that is never below it, or that has no bit below the last place under it.
	spares := func(exponent, place int) bool { return m.Floor <= exponent || m.Floor-width+1 <= place }
	if product := lastPlace(a) + lastPlace(b); spares(product, product) && spares(sum.MinExponent(), lastPlace(sum)) {
		m.Floor = 0
	}
	// Of two terms, one that so wide an aligner cuts is under a quarter of the other's last place, and is rounded away.
	pairs := !slices.ContainsFunc(m.Order.Blocks(), func(b twin.Block) bool { return len(b.Products) == 0 && b.Terms() > 2 })
	if pairs && m.Join == 0 && m.Floor == 0 && m.Rounding == mma.NearestEven && m.ResultBits == sum.Precision() && width > 2*m.ResultBits+2 {
		m.Join = mma.NearestEven
	}
	return m
}

// chained computes a vector of any length, passing the result of each instruction to the next as c.
func chained(m twin.Model, v mma.ScaledVector) uint64 {
	d := v.C
	for _, link := range m.Op("").Links(v) {
		link.C = d
		d = m.DotScaled(link)
	}
	return d
}

// divide splits twins into sets, so that there is a witness for any two of different sets, and none was found within one.
func divide(twins []twin.Model) [][]twin.Model {
	for i, x := range twins {
		for _, y := range twins[:i] {
			w := witnessOf(x, y)
			if w == nil {
				continue
			}
			var like, unlike []twin.Model
			for _, m := range twins {
				if d := chained(m, w.ScaledVector); m.Agrees(w.X, d) || x.Agrees(d, w.X) {
					like = append(like, m)
				} else {
					unlike = append(unlike, m)
				}
			}
			return append(divide(unlike), divide(like)...)
		}
	}
	return [][]twin.Model{twins}
}
