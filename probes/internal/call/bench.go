package call

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Library is a function that multiplies matrices of one shape. probes.Library describes the fields.
type Library struct {
	In, InB, Out mma.Format
	M, K, N      int
	TakesC       bool
	Multiply     func(ctx context.Context, D, A, B, C twin.Matrix) error
	Progress     func(step string, calls int)
}

// bench calls the library. After an error it calls no more, and every result is zero.
type bench struct {
	Library
	*rand.Rand
	ctx   context.Context //nolint:containedctx // a bench lasts for one search
	err   error
	step  string
	calls int
	// varying counts the elements that changed when a product was run again, once any have.
	varying int
	whole   sample // its operands are all zeros between calls
}

// sample is a product, or some of its rows and columns, with the library's result.
type sample struct {
	a, b, c, d twin.Matrix // c is the zero Matrix if the library takes none
	kind       kind
	region     int
}

func (b *bench) newSample(m, n int) sample {
	s := sample{a: twin.NewMatrix(b.In, m, b.K), b: twin.NewMatrix(b.InB, b.K, n), d: twin.NewMatrix(b.Out, m, n)}
	if b.TakesC {
		s.c = twin.NewMatrix(b.Out, m, n)
	}
	return s
}

// run multiplies the whole operands.
func (b *bench) run() {
	if b.err == nil {
		b.err = b.ctx.Err()
	}
	if b.err == nil {
		b.err = b.Multiply(b.ctx, b.whole.d, b.whole.a, b.whole.b, b.whole.c)
	}
	if b.err != nil {
		clear(b.whole.d.Data)
	} else if b.calls++; b.Progress != nil {
		b.Progress(b.step, b.calls)
	}
}

func (b *bench) clear() {
	clear(b.whole.a.Data)
	clear(b.whole.b.Data)
	clear(b.whole.c.Data)
}

// varies runs the operands again, up to that many times, and reports whether the library has ever changed a result.
func (b *bench) varies(runs int) bool {
	first := b.whole.d
	first.Data = bytes.Clone(first.Data)
	for ; runs > 0 && b.varying == 0 && b.err == nil; runs-- {
		b.run()
		for n := 0; n < b.M*b.N && b.err == nil; n++ {
			if x, y := first.At(n/b.N, n%b.N), b.whole.d.At(n/b.N, n%b.N); !agree(b.Out, x, y) {
				b.varying++
			}
		}
	}
	return b.varying > 0
}

// agree takes any two NaNs for the same.
func agree(f mma.Format, x, y uint64) bool {
	return x == y || f.Decode(x).Class == mma.NaN && f.Decode(y).Class == mma.NaN
}

// affords returns how many calls with fresh operands cost about as much as drawing that many values, within limits.
func (b *bench) affords(values float64, least, most int) int {
	const callOverhead, productsPerValue = 4000, 500
	m, k, n := float64(b.M), float64(b.K), float64(b.N)
	return int(math.Max(float64(least), math.Min(values/(callOverhead+m*k+k*n+m*n+m*k*n/productsPerValue), float64(most))))
}

// part copies some rows and columns of the whole product.
func (b *bench) part(rows, columns []int) sample {
	s := b.newSample(len(rows), len(columns))
	for i, row := range rows {
		size := len(s.a.Data) / len(rows)
		copy(s.a.Data[i*size:][:size], b.whole.a.Data[row*size:])
		for j, column := range columns {
			if s.d.Set(i, j, b.whole.d.At(row, column)); b.TakesC {
				s.c.Set(i, j, b.whole.c.At(row, column))
			}
		}
	}
	size := len(s.b.Data) / len(columns) / b.K
	for k := range b.K {
		to, from := s.b.Data[k*len(columns)*size:], b.whole.b.Data[k*b.N*size:]
		for j, column := range columns {
			for n := range size {
				to[j*size+n] = from[column*size+n]
			}
		}
	}
	return s
}

// samples draws data for a few rows and columns of a region, until it has that many elements or has spent enough.
func (b *bench) samples(r *region, elements int, d draw, kinds ...kind) (all []sample) {
	const side = 12
	for n := 0; n < len(kinds) || elements > 0 && n < b.affords(1<<24, 24, 600); n++ {
		d.kind, d.rows, d.columns = kinds[n%len(kinds)], b.some(r.rows, side), b.some(r.columns, side)
		b.fill(d)
		b.run()
		s := b.part(d.rows, d.columns)
		s.kind, s.region = d.kind, r.index
		all, elements = append(all, s), elements-len(d.rows)*len(d.columns)
		b.clear()
	}
	return all
}

// some picks at most n of a list.
func (b *bench) some(list []int, n int) []int {
	picked := make([]int, min(n, len(list)))
	for i := range picked {
		from, to := i*len(list)/len(picked), (i+1)*len(list)/len(picked)
		picked[i] = list[from+b.IntN(to-from)]
	}
	return picked
}

func indexes(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}
