package twin

import (
	"context"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// addWide adds the panel to the pending elements among those rows and columns.
func (w *worker) addWide(ctx context.Context, rows, columns []int) error {
	take := w.pending.take
	if turns(len(rows), len(columns)) {
		w.turn()
		defer w.turn()
		rows, columns, take = columns, rows, func(i, j int) bool { return w.pending.take(j, i) }
	}
	p, size := &w.sure, width(w.d.Format)
	p.left.convertLines(w, &w.left, len(rows), func(line int) int { return rows[line] })
	p.sums = grown(p.sums, p.left.width*p.right.width)
	before := newDecoder(w.d.Format)
	for strip := range slices.Chunk(columns, p.right.width) {
		p.right.convertLines(w, &w.right, len(strip), func(line int) int { return strip[line] })
		for first := 0; first < len(rows) && ctx.Err() == nil; first += p.left.width {
			group := rows[first:min(first+p.left.width, len(rows))]
			clear(p.sums)
			for row := 0; row < len(group) && !w.before.absent(); row++ {
				for column, j := range strip {
					p.sums[row*p.right.width+column] = math.Float64bits(before.value(w.sum(group[row], j)))
				}
			}
			p.run(p.sums, first, len(group), w.model.K())
			for row, i := range group {
				data, step := w.d.row(i, 0)
				for column, j := range strip {
					switch x, dst := math.Float64frombits(p.sums[row*p.right.width+column]), data[j*step:]; {
					case !take(i, j):
					case math.IsNaN(x):
						put(dst, size, w.nan(i, j, p.left.specials[first+row], p.right.specials[column]))
					case w.d.Format == mma.FP32:
						put(dst, size, uint64(math.Float32bits(float32(x))))
					default:
						put(dst, size, w.out.pattern(x))
					}
				}
			}
		}
	}
	return ctx.Err()
}

// severalNaNs reports whether a NaN result can have more than one pattern. Kernels do not tell them apart.
func (r *Rules) severalNaNs() bool { return r.OperandNaN != 0 || r.QuietC }

// nan returns the pattern of an element that the wide kernel has made a NaN. The scalar twin runs only the
// instructions that can have a say in it.
func (w *worker) nan(i, j int, row, column specials) uint64 {
	m, r, k := w.model, &w.rules, w.model.K()
	c, from, to := w.sum(i, j), 0, w.depth
	certain := m.Out.Decode(c).Class == mma.NaN
	// What an instruction makes of a NaN operand does not depend on c. A sparse row may pass over one.
	if end := max(row.nans, column.nans); end > 0 && m.Sparse == 0 && m.Scale == 0 {
		certain, from = true, (end-1)/k*k
	}
	if !r.severalNaNs() && (certain || !w.wide.givesUp && m.Sparse == 0) {
		return w.out.nan
	}
	// With finite operands and nothing to overflow, a NaN only passes from block to block.
	if certain && r.Product.Format == 0 && r.Group.Result.Format == 0 && r.Merge.Result.Format == 0 {
		to = roundUp(max(row.all, column.all), k)
	}
	if c = w.chain(i, j, c, from, to); to == w.depth {
		return c
	}
	passed := term{state: nanOfOperand}
	if r.QuietC {
		passed.state = nanOfC
	}
	return passed.pattern(m.Out, m, r, c)
}
