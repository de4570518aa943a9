package call

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// oracle asks in which order a region adds its products. A huge X at p and −X at q absorb a tiny y that joins either
// before they meet. So the result is y if y lies outside the smallest sum that holds both, and otherwise zero. This
// needs one bit of the output. The idea is FPRev's (Xie, Gao, Wang and Xue, USENIX ATC 2025), which counts ones instead.
type oracle struct {
	*bench
	region *region
	alpha  float64
	// lines are the rows or the columns, whichever are more. Each carries one question in a call.
	lines, others []int
	turned        bool

	huge, tiny int  // exponents
	many       int  // the number of y that X still absorbs
	noisy      bool // X and −X leave something, as in an adder that inverts
}

// product is a×b at a position of k.
type product struct {
	k    int
	a, b float64
}

// question asks whether any of r lies outside the smallest sum that holds p and q.
type question struct {
	p, q int
	r    []int
}

func meet(p, q, r int) question { return question{p, q, []int{r}} }

func newOracle(b *bench, r *region, alpha float64) *oracle {
	o := &oracle{bench: b, region: r, alpha: alpha, lines: r.rows, others: r.columns}
	if o.turned = len(r.columns) > len(r.rows); o.turned {
		o.lines, o.others = r.columns, r.rows
	}
	o.calibrate()
	return o
}

func lowestBit(f mma.Format) int { return f.MinExponent() - f.Precision() + 1 }

// power returns a product that is ±2^exponent. If it can, it leaves 1 on the side that questions share.
func (o *oracle) power(k, exponent int, sign float64) product {
	own, shared := o.In, o.InB
	if o.turned {
		own, shared = shared, own
	}
	e := min(max(exponent, own.MinExponent()), own.MaxExponent())
	e = min(e, exponent-lowestBit(shared))
	p := product{k, math.Ldexp(sign, e), math.Ldexp(1, exponent-e)}
	if o.turned {
		p.a, p.b = p.b, p.a
	}
	return p
}

// calibrate finds the largest X that no stored sum overflows with, and the smallest y that reaches the output.
func (o *oracle) calibrate() {
	reach := 40
	if o.Out == mma.FP64 {
		reach = 60
	}
	top, bottom := min(reach, o.In.MaxExponent()+o.InB.MaxExponent()), max(-reach, lowestBit(o.In)+lowestBit(o.InB))
	for _, o.huge = range []int{top, min(top, mma.FP16.MaxExponent())} {
		var pairs [][]product
		for _, q := range append(o.some(indexes(o.K)[1:], 7), o.K-1) {
			pairs = append(pairs, []product{o.power(0, o.huge, 1), o.power(q, o.huge, -1)})
		}
		sums := o.sums(pairs)
		o.noisy = slices.ContainsFunc(sums, func(x float64) bool { return x != 0 })
		if !slices.ContainsFunc(sums, func(x float64) bool { return math.IsNaN(x - x) }) {
			break
		}
	}
	exponents := slices.DeleteFunc([]int{bottom, -28, -24, -20, -16, -14, -12, -9, -6, -2, 0}, func(e int) bool { return e < bottom })
	var alone [][]product
	for _, e := range exponents {
		alone = append(alone, []product{o.power(0, e, 1)})
	}
	for i, sum := range o.sums(alone) {
		if o.tiny = exponents[i]; math.Abs(math.Ldexp(sum, -o.tiny)-1) < 0.3 {
			break
		}
	}
	const absorbed = 27 // places below X that no known adder keeps
	if o.noisy {
		o.huge = min(o.huge, o.tiny+absorbed+8)
		o.tiny = max(o.tiny, o.huge-absorbed)
	}
	o.many = 1 << min(max(o.huge-o.tiny-absorbed-1, 0), 5)
}

// sums runs dot products with few products, as many in a call as have lines. It divides the results by alpha.
func (o *oracle) sums(vectors [][]product) []float64 {
	results, waiting := make([]float64, len(vectors)), indexes(len(vectors))
	own, shared, d := o.whole.a, transposed(o.whole.b), o.whole.d
	if o.turned {
		own, shared, d = shared, own, transposed(d)
	}
	factors := func(p product) (x, y uint64) {
		if o.turned {
			p.a, p.b = p.b, p.a
		}
		x, _ = own.Format.Round(p.a)
		y, _ = shared.Format.Round(p.b)
		return x, y
	}
	for len(waiting) > 0 && o.err == nil {
		var placed, deferred []int
		for n, v := range waiting {
			if len(placed) == len(o.lines) {
				deferred = append(deferred, waiting[n:]...)
				break
			}
			line, other := o.lines[len(placed)], o.others[len(placed)%len(o.others)]
			if slices.ContainsFunc(vectors[v], func(p product) bool {
				_, y := factors(p)
				return shared.At(other, p.k) != 0 && shared.At(other, p.k) != y
			}) {
				deferred = append(deferred, v)
				continue
			}
			for _, p := range vectors[v] {
				x, y := factors(p)
				own.Set(line, p.k, x)
				shared.Set(other, p.k, y)
			}
			placed = append(placed, v)
		}
		o.run()
		for n, v := range placed {
			line, other := o.lines[n], o.others[n%len(o.others)]
			results[v] = o.Out.Float(d.At(line, other)) / o.alpha
			for _, p := range vectors[v] {
				own.Set(line, p.k, 0)
				shared.Set(other, p.k, 0)
			}
		}
		waiting = deferred
	}
	return results
}

// ask answers questions about indexes into a list of positions. One that names an index twice is answered with no.
func (o *oracle) ask(at []int, questions ...question) []bool {
	var vectors [][]product
	var owners []int
	for i, x := range questions {
		pair := []product{o.power(at[min(x.p, x.q)], o.huge, 1), o.power(at[max(x.p, x.q)], o.huge, -1)}
		others := slices.DeleteFunc(slices.Clone(x.r), func(r int) bool { return r == x.p || r == x.q || x.p == x.q })
		for some := range slices.Chunk(others, o.many) {
			v := slices.Clone(pair)
			for _, r := range some {
				v = append(v, o.power(at[r], o.tiny, 1))
			}
			if vectors, owners = append(vectors, v), append(owners, i); o.noisy {
				vectors = append(vectors, pair)
			}
		}
	}
	sums, answers := o.sums(vectors), make([]bool, len(questions))
	for n, i := range owners {
		if o.noisy {
			answers[i] = answers[i] || sums[2*n] != sums[2*n+1]
		} else if count := math.Ldexp(sums[n], -o.tiny); count > 0.5 && count < 1.5*float64(o.many) {
			answers[i] = true
		}
	}
	return answers
}

// later returns some of the candidates that join index 0 after q does, and none only if there is none.
func (o *oracle) later(at []int, q int, candidates []int) (found []int) {
	const enough = 24
	groups := slices.Collect(slices.Chunk(candidates, o.many))
	var questions, singles []question
	for _, g := range groups {
		questions = append(questions, question{0, q, g})
	}
	var suspects []int
	for i, any := range o.ask(at, questions...) {
		if any && (len(suspects) < max(2*enough, len(o.lines)) || o.many == 1) {
			suspects = append(suspects, groups[i]...)
		}
	}
	if o.many == 1 {
		return suspects
	}
	for _, r := range suspects {
		singles = append(singles, meet(0, q, r))
	}
	for i, yes := range o.ask(at, singles...) {
		if yes {
			found = append(found, suspects[i])
		}
	}
	return found
}

// streak returns for how many of the steps from 1 to n a test holds before it first fails. It tries every one of the
// first few, and takes it that a failure lasts for as many steps as came before it.
func (o *oracle) streak(n, few int, holds func(steps []int) []bool) int {
	var steps []int
	for j := 1; j < n; j++ {
		if steps = append(steps, j); j >= few {
			j = 2*j - 1
		}
	}
	good, bad := 0, n+1
	for steps = append(steps, n); bad-good > 1 && o.err == nil; {
		for i, ok := range holds(steps) {
			if !ok {
				bad = steps[i]
				break
			}
			good = steps[i]
		}
		steps = steps[:0]
		for i, ways := 1, min(max(len(o.lines)/4, 2), 32, bad-good); i < ways; i++ {
			steps = append(steps, good+i*(bad-good)/ways)
		}
	}
	return good
}
