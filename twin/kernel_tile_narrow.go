package twin

import (
	"context"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// addNarrow adds the panel to the tile a strip at a time, but for the elements that it marks as pending.
func (w *worker) addNarrow(ctx context.Context) error {
	p, k, rows := &w.quick, w.model.K(), w.d.Rows
	width, group := p.right.width, p.left.width
	w.pack(&p.left, &w.left, 0, rows)
	usable := rows
	for i, outside := range p.left.outside {
		if usable -= bits.OnesCount64(outside); outside != 0 {
			p.left.blank(i, outside)
		}
	}
	p.sums, w.infinite = grown(p.sums, rows*width), grown(w.infinite, rows)
	for j := 0; j < w.d.Columns && ctx.Err() == nil; j += width {
		columns := min(width, w.d.Columns-j)
		w.hold(j, columns)
		all := lowBits(columns)
		spoilt := all
		if usable > 0 {
			w.pack(&p.right, &w.right, j, columns)
			spoilt = p.right.outside[0]
		}
		for i := 0; i < rows && spoilt != all; i += group {
			if n := min(group, rows-i); p.left.outside[i/group] != lowBits(n) {
				p.run(p.sums[i*width:], i, n, k)
			}
		}
		if limit := w.narrow.limit; limit != 0 {
			for column, note := range p.Notes[:columns] {
				if note >= limit {
					spoilt |= 1 << column
				}
			}
			clear(p.Notes)
		}
		for i := range rows {
			pending := spoilt
			if p.left.outside[i/group]>>(i%group)&1 != 0 {
				pending = all
			}
			w.storeRow(i, j, p.sums[i*width:][:columns], w.pending.mark(i, j, pending)&all)
		}
	}
	return ctx.Err()
}

// hold reads the sums of a strip. It holds a zero for each that the kernel cannot take.
func (w *worker) hold(j, columns int) {
	width := w.narrow.columns
	clear(w.infinite[:w.d.Rows])
	if w.before.absent() || columns < width {
		clear(w.quick.sums[:w.d.Rows*width])
	}
	for i := 0; i < w.d.Rows && !w.before.absent(); i++ {
		held := w.quick.sums[i*width:][:columns]
		if i > 0 && w.before.RowStride == 0 {
			copy(held, w.quick.sums)
			w.infinite[i] = w.infinite[0]
			w.pending.mark(i, j, w.pending.mark(0, j, 0)&lowBits(columns))
			continue
		}
		if data, step := w.before.row(i, j); w.before.Format == mma.FP32 && step == 4 {
			copy(simd.Bytes(held), data)
		} else {
			w.values = append(w.values[:0], make([]float64, columns)...)
			w.before.Floats(w.values, i, j)
			for column, x := range w.values {
				held[column] = math.Float32bits(float32(x))
			}
		}
		low, high := math.Float32bits(float32(w.narrow.sums.low))<<1, math.Float32bits(float32(w.narrow.sums.high))<<1
		for column, x := range held {
			if x <<= 1; x-low < high-low || x == 0 {
				continue
			}
			if held[column] = 0; x == 0xff000000 { // ordinary products leave an infinity as it is
				w.infinite[i] |= 1 << column
			} else {
				w.pending.mark(i, j, 1<<column)
			}
		}
	}
}

// storeRow writes the sums of one row of a strip to D, but for those that are pending.
func (w *worker) storeRow(i, j int, sums []uint32, pending uint64) {
	data, step := w.d.row(i, j)
	single, size, special := w.d.Format == mma.FP32, width(w.d.Format), pending|w.infinite[i]
	if single && step == 4 && special == 0 {
		copy(data, simd.Bytes(sums))
		return
	}
	for column, x := range sums {
		switch dst := data[column*step:]; {
		case special>>column&1 != 0:
			if pending>>column&1 == 0 {
				put(dst, size, w.sum(i, j+column))
			}
		case single:
			binary.LittleEndian.PutUint32(dst, x)
		default:
			put(dst, size, w.out.pattern(float64(math.Float32frombits(x))))
		}
	}
}
