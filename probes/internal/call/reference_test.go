package call

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// The libraries in this file use none of the twins' arithmetic, and none of their plans.

// keep rounds to so many bits, with a least exponent, and overflows above a greatest.
func keep(x float64, bits, least, greatest int, round func(float64) float64) float64 {
	if x == 0 || math.IsNaN(x-x) {
		return x
	}
	unit := max(math.Ilogb(x), least) - bits + 1
	if x = math.Ldexp(round(math.Ldexp(x, -unit)), unit); math.Ilogb(x) > greatest {
		return math.Inf(int(math.Copysign(1, x)))
	}
	return x
}

func store(f mma.Format, x float64) float64 {
	if f == 0 || f == mma.FP64 {
		return x
	}
	return keep(x, f.Precision(), f.MinExponent(), f.MaxExponent(), math.RoundToEven)
}

// fma32 rounds to odd in float64 first.
func fma32(a, b, c float64) float64 {
	p := a * b
	s := p + c
	if lost := (p - (s - (s - p))) + (c - (s - p)); lost != 0 && !math.IsNaN(lost) && math.Float64bits(s)&1 == 0 {
		s = math.Nextafter(s, math.Inf(int(math.Copysign(1, lost))))
	}
	return float64(float32(s))
}

// unit adds a block of products to c.
type unit struct {
	name    string
	in, sum mma.Format
	block   int
	add     func(a, b []float64, c float64) float64
}

func tensorCore(in mma.Format, block, places, resultBits int) unit {
	return unit{fmt.Sprintf("%v in blocks of %d with %d places", in, block, places), in, mma.FP32, block, func(a, b []float64, c float64) float64 {
		top, plain := -1000, c
		if c != 0 {
			top = max(math.Ilogb(c), -126)
		}
		for i := range a {
			if plain += a[i] * b[i]; a[i]*b[i] != 0 {
				top = max(top, max(math.Ilogb(a[i]), in.MinExponent())+max(math.Ilogb(b[i]), in.MinExponent()))
			}
		}
		if math.IsNaN(plain - plain) {
			return plain
		}
		scale := math.Ldexp(1, places-1-max(top, -500))
		sum := math.Trunc(c * scale)
		for i := range a {
			sum += math.Trunc(a[i] * b[i] * scale)
		}
		return keep(sum/scale, resultBits, -126, 127, math.Trunc) + 0
	}}
}

var units = []unit{
	{"fp32 FMA", mma.FP32, mma.FP32, 1, func(a, b []float64, c float64) float64 { return fma32(a[0], b[0], c) }},
	{"fp64 FMA", mma.FP64, mma.FP64, 1, func(a, b []float64, c float64) float64 { return math.FMA(a[0], b[0], c) }},
	{"fp32 products", mma.FP32, mma.FP32, 1, func(a, b []float64, c float64) float64 { return float64(float32(a[0]*b[0]) + float32(c)) }},
	{"bf16 pairs", mma.BF16, mma.FP32, 2, func(a, b []float64, c float64) float64 { return fma32(a[0], b[0], fma32(a[1], b[1], c)) }},
	tensorCore(mma.FP16, 4, 24, 24), tensorCore(mma.FP16, 8, 25, 24), tensorCore(mma.BF16, 16, 26, 24),
	tensorCore(mma.E4M3, 32, 14, 14), tensorCore(mma.E4M3, 16, 14, 14), tensorCore(mma.FP16, 16, 28, 24),
}

// recipe is a chain of some k, or terms that are added from the left.
type recipe struct {
	ks         []int
	terms      []*recipe
	store, sum mma.Format
	goesOn     bool
}

func (r *recipe) run(u *unit, a, b []float64, c float64) float64 {
	var x, y [32]float64
	for from := 0; from < len(r.ks); from += u.block {
		live := c == 0 && math.Signbit(c) || u.block > 2 && c != 0
		for i := range u.block {
			if x[i], y[i] = 0, 0; from+i < len(r.ks) {
				x[i], y[i] = a[r.ks[from+i]], b[r.ks[from+i]]
			}
			live = live || x[i] != 0 && y[i] != 0 || x[i]*y[i] != 0
		}
		if live {
			c = u.add(x[:u.block], y[:u.block], c)
		}
	}
	for i, t := range r.terms {
		switch {
		case i == 0:
			c = store(r.store, t.run(u, a, b, c)) + 0
		case r.goesOn:
			c = t.run(u, a, b, c)
		default:
			c = store(u.sum, c+store(r.store, t.run(u, a, b, 0)))
		}
		c = store(r.sum, c)
	}
	return c
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func drawRecipe(r *rand.Rand, u *unit, ks []int, depth int) (*recipe, string) {
	var parts [][]int
	var text string
	tile := max(u.block, pick(r, 8, 32, 64))
	switch kind := r.IntN(6); {
	case depth == 0 || len(ks) < 4*tile:
		return &recipe{ks: ks}, "chain"
	case kind <= 1:
		length := tile * (1 + r.IntN(len(ks)/tile/2))
		first := pick(r, 0, 0, len(ks)%length)
		parts, text = slices.Collect(slices.Chunk(ks[first:], length)), fmt.Sprintf("runs of %d after %d", length, first)
		if first > 0 {
			parts = slices.Insert(parts, 0, ks[:first])
		}
	case kind == 2:
		for rest := ks; len(rest) > 0; rest = rest[len(parts[len(parts)-1]):] {
			parts = append(parts, rest[:min(len(rest), tile*(1+r.IntN(len(ks)/tile/2)))])
			text += fmt.Sprint(len(parts[len(parts)-1]), " ")
		}
	default:
		width, n, tail := tile, 2+r.IntN(3), 0
		if u.block <= 2 && kind > 3 {
			width, n = u.block, pick(r, 2, 4, 8, 16)
			tail = pick(r, 0, len(ks)%(width*n))
		}
		parts, text = make([][]int, n), fmt.Sprintf("%d stripes of %d, tail %d", n, width, tail)
		for i, k := range ks {
			if i >= len(ks)-tail {
				i = 0
			}
			parts[i/width%n] = append(parts[i/width%n], k)
		}
	}
	x, seed, inner, innerText := &recipe{}, r.Uint64(), pick(r, 0, 0, depth-1), ""
	for _, p := range parts {
		term, words := drawRecipe(rand.New(rand.NewPCG(seed, 0)), u, p, inner)
		if x.terms = append(x.terms, term); innerText == "" {
			innerText = words
		}
	}
	join := pick(r, "left", "left", "left", "left", "pairs", "halves", "right")
	for len(x.terms) > 2 && len(parts) <= 16 && join != "left" {
		n := len(x.terms)
		next := make([]*recipe, 0, n)
		for i := 0; i < (n+1)/2 && join != "right"; i++ {
			left, right := 2*i, 2*i+1
			if join == "halves" {
				left, right = i, i+(n+1)/2
			}
			if next = append(next, x.terms[left]); right < n {
				next[i] = &recipe{terms: []*recipe{x.terms[left], x.terms[right]}}
			}
		}
		if join == "right" {
			next = slices.Concat(x.terms[:n-2], []*recipe{{terms: x.terms[n-2:]}})
		}
		x.terms = next
	}
	if f := pick(r, mma.BF16, mma.FP16); join == "left" && depth == 2 && u.in.Bits() <= 16 {
		pick(r, func() {}, func() {}, func() { x.store = f }, func() { x.sum = f })()
	}
	return x, fmt.Sprintf("%s (each %s), %s, store %v, sum %v", text, innerText, join, x.store, x.sum)
}

// drawLibrary draws an instruction, a plan and an epilogue. Some have another plan for their last columns.
func drawLibrary(seed uint64) (Library, string) {
	r := rand.New(rand.NewPCG(seed, 26))
	u := pick(r, units...)
	l := Library{In: u.in, InB: u.in, Out: u.sum, M: pick(r, 1, 7, 12), K: pick(r, 96, 256, 333, 512, 1000), N: pick(r, 5, 12), TakesC: r.IntN(3) == 0}
	if u.in.Bits() <= 16 {
		l.Out = pick(r, mma.FP32, mma.BF16, mma.FP16)
	}
	main, text := drawRecipe(r, &u, indexes(l.K), pick(r, 0, 2, 2, 2, 2, 2))
	edge, alpha, cLast := main, pick(r, 1, 1, 1, 1, 0.5, float64(float32(0.3))), r.IntN(2) == 0
	if r.IntN(5) == 0 {
		var words string
		edge, words = drawRecipe(r, &u, indexes(l.K), 1)
		text += "; at the edge " + words
	}
	l.Multiply = func(_ context.Context, D, A, B, C twin.Matrix) error {
		a, b := make([]float64, l.K), make([][]float64, l.N)
		for j := range b {
			b[j] = make([]float64, l.K)
			transposed(B).Floats(b[j], j, 0)
		}
		for i := range l.M {
			A.Floats(a, i, 0)
			for j := range l.N {
				var first, last float64
				if l.TakesC {
					if first = l.Out.Float(C.At(i, j)); cLast {
						first, last = 0, first
					}
				}
				d := []*recipe{main, edge}[j/(l.N-1)].run(&u, a, b[j], first)
				switch {
				case !l.TakesC || !cLast:
					d = store(u.sum, d*alpha)
				case u.sum == mma.FP64:
					d = math.FMA(d, alpha, last)
				default:
					d = fma32(d, alpha, last)
				}
				pattern, _ := l.Out.Round(store(l.Out, d))
				D.Set(i, j, pattern)
			}
		}
		return nil
	}
	return l, fmt.Sprintf("%s → %v, %d×%d×%d, C %v (last %v), alpha %v: %s", u.name, l.Out, l.M, l.K, l.N, l.TakesC, cLast, alpha, text)
}
