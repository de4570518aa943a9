package twin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// Multiply sets D to AB + C. Each element chains the instruction along k: the result of one is the c of the next,
// and the last is padded with zeros. It uses every core, and vector code where the CPU and the model allow.
//
// D has the model's output format, and shares no memory with the others. A and B have its input format, and C its
// output format, or any format that they hold exactly, such as fp16 for tf32. The zero Matrix as C means zeros.
// If progress is not nil, it is told of each further number of products done, by one goroutine at a time.
func (m Model) Multiply(ctx context.Context, D, A, B, C Matrix, progress func(products int64)) error {
	return m.MultiplyScaled(ctx, D, A, B, C, Matrix{}, Matrix{}, progress)
}

// MultiplyScaled is Multiply for any model. If it has block scales, SA holds one for each ScaleBlock values in a row
// of A, and SB one for as many in a column of B; the last block may be short. A scale takes one byte, and the Format
// of SA and SB is ignored. A sparse A is given in full, zeros included.
func (m Model) MultiplyScaled(ctx context.Context, D, A, B, C, SA, SB Matrix, progress func(products int64)) error {
	SA.Format, SB.Format = byteFormat, byteFormat
	return m.multiply(ctx, simd.Best(), product{D, A, B, C, SA, SB}, progress)
}

// byteFormat stands for any format of one byte.
const byteFormat = mma.E4M3

// Kernel names the vector instructions with which this CPU multiplies matrices for the model, such as "AVX2". It is
// empty if the scalar twin must do the work, which takes some hundreds of times as long.
func (m Model) Kernel() string {
	if set := simd.Best(); set != nil && m.Validate() == nil && m.kernel(set, true, false) != nil {
		return set.Name
	}
	return ""
}

type product struct{ d, a, b, c, sa, sb Matrix }

// multiply uses no vector kernel if set is nil.
func (m *Model) multiply(ctx context.Context, set *simd.Set, p product, progress func(int64)) error {
	if err := m.Validate(); err != nil {
		return err
	}
	if p.c.Format == 0 && p.c.Data == nil {
		p.c = Matrix{Format: m.Out, Rows: p.d.Rows, Columns: p.d.Columns, Data: make([]byte, width(m.Out))}
	}
	if err := p.check(m); err != nil || p.d.Rows == 0 || p.d.Columns == 0 {
		return err
	}
	var reporting sync.Mutex
	report := func(products int) {
		if progress != nil {
			reporting.Lock()
			defer reporting.Unlock()
			progress(int64(products))
		}
	}
	plan := newPlan(set, m, &p, report)
	rows, columns := tileShape(plan.d.Rows, plan.d.Columns, runtime.GOMAXPROCS(0))
	across := ceilDiv(plan.d.Columns, columns)
	return parallel(ctx, ceilDiv(plan.d.Rows, rows)*across, func() func(int) error {
		t := &tile{plan: plan}
		return func(task int) error { return t.compute(ctx, task/across*rows, task%across*columns, rows, columns) }
	})
}

func (p *product) check(m *Model) error {
	for i, x := range []Matrix{p.a, p.b, p.c, p.d} {
		want := []mma.Format{m.In, m.Op("").B(), m.Out, m.Out}[i]
		if err := x.check(); err != nil {
			return fmt.Errorf("matrix %c is malformed: %w", 'A'+i, err)
		}
		if x.Format != want && (i == 3 || !holds(want, x.Format)) {
			return fmt.Errorf("matrix %c is in %v: convert it to %v with SetFloats", 'A'+i, x.Format, want)
		}
	}
	if p.a.Columns != p.b.Rows || p.d.Rows != p.a.Rows || p.d.Columns != p.b.Columns ||
		p.c.Rows != p.d.Rows || p.c.Columns != p.d.Columns {
		return fmt.Errorf("the product D = AB + C needs m×k, k×n and two m×n matrices, but A is %d×%d, B %d×%d, C %d×%d and D %d×%d",
			p.a.Rows, p.a.Columns, p.b.Rows, p.b.Columns, p.c.Rows, p.c.Columns, p.d.Rows, p.d.Columns)
	}
	return cmp.Or(p.checkScales(m), p.checkSparsity(m.Sparse))
}

func (p *product) checkScales(m *Model) error {
	if m.Scale == 0 {
		if p.sa.Data != nil || p.sb.Data != nil {
			return errors.New("the mode has no block scales: leave out SA and SB, or choose a mode with scales")
		}
		return nil
	}
	n := ceilDiv(p.a.Columns, m.ScaleBlock)
	if p.sa.Rows != p.a.Rows || p.sa.Columns != n || p.sb.Rows != n || p.sb.Columns != p.b.Columns {
		return fmt.Errorf("with a scale for each %d of k = %d, SA must be %d×%d and SB %d×%d, but they are %d×%d and %d×%d",
			m.ScaleBlock, p.a.Columns, p.a.Rows, n, n, p.b.Columns, p.sa.Rows, p.sa.Columns, p.sb.Rows, p.sb.Columns)
	}
	if err := cmp.Or(p.sa.check(), p.sb.check()); err != nil {
		return fmt.Errorf("a matrix of scales is malformed: %w", err)
	}
	return nil
}

func (p *product) checkSparsity(s mma.Sparsity) error {
	if s == 0 {
		return nil
	}
	row := make([]uint64, p.a.Columns)
	for i := range p.a.Rows {
		for j := range row {
			row[j] = p.a.At(i, j)
		}
		if j := s.Breach(p.a.Format, row); j >= 0 {
			return fmt.Errorf("matrix A breaks the %v sparsity at row %d, column %d, counted from 0: %s", s, i, j, s.Rule())
		}
	}
	return nil
}

// holds reports whether every value of the narrow format is one of the wide format.
func holds(wide, narrow mma.Format) bool {
	return wide.Precision() >= narrow.Precision() && wide.MinExponent() <= narrow.MinExponent() && wide.HasInf()
}

// maxTileRows balances the cost of packing B again for each tile against the memory that each goroutine needs.
const maxTileRows = 512

// tileShape cuts a matrix into tiles of nearly equal size, as many for each worker or else several.
func tileShape(m, n, workers int) (rows, columns int) {
	down, across := ceilDiv(m, maxTileRows), 1
	for {
		rows, columns = ceilDiv(m, down), roundUp(ceilDiv(n, across), stripColumns)
		switch tiles := ceilDiv(m, rows) * ceilDiv(n, columns); {
		case tiles >= 4*workers, tiles%workers == 0, rows <= cellRows && columns == stripColumns:
			return rows, columns
		case rows > columns || columns == stripColumns:
			down++
		default:
			across++
		}
	}
}

func ceilDiv(x, y int) int { return (x + y - 1) / y }

func roundUp(x, y int) int { return ceilDiv(x, y) * y }
