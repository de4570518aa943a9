package gemm

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/internal/base/fault"
	"github.com/tcprobe/tcprobe/internal/base/memory"
	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// loadStep is the number of elements that are converted at a time, which stay in the cache meanwhile.
const loadStep = 1 << 14

// loader brings the elements of an array into its format, and counts those that change.
type loader struct {
	*array
	converter
	buffer, unpacked []byte
	values           []float64

	example string
	lowBits int // patterns of tf32 that have them set
}

// load reads all the arrays, and the large ones at once.
func (p *Product) load(ctx context.Context) error {
	var large []*array
	for _, a := range p.all {
		if a.reader != nil || !a.inPlace && a.kept.Len() > loadStep {
			large = append(large, a)
		} else if err := a.load(ctx); err != nil {
			return err
		}
	}
	if large != nil {
		group, loading := errgroup.WithContext(ctx)
		for _, a := range large {
			group.Go(func() (err error) {
				defer fault.Catch(&err)
				return a.load(loading)
			})
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
	return checkSparsity(ctx, p.a, p.twin.Model.Sparse)
}

// load brings the elements into the array's format, a few at a time.
func (a *array) load(ctx context.Context) (err error) {
	total := a.kept.Len()
	if a.data = a.stored; !a.inPlace {
		a.data = memory.Allocate(total * width(a.format))
	} else if !a.Type.untyped() && !a.hasIdleBits() {
		return nil
	}
	if closer, ok := a.reader.(io.Closer); ok {
		defer context.AfterFunc(ctx, func() { _ = closer.Close() })()
	}
	if a.keep && a.source != a.format {
		a.given = memory.Allocate(total * width(a.source))
	}
	l := loader{array: a, converter: newConverter(a.format, a.rule)}
	for from := 0; from < total && err == nil && (!a.inPlace || a.hasIdleBits()); from += loadStep {
		err = cmp.Or(ctx.Err(), l.step(from, min(loadStep, total-from)))
	}
	if err == nil && a.reader != nil {
		if _, err = io.ReadFull(a.reader, make([]byte, 1)); err == nil {
			err = fmt.Errorf("it is longer than a %v array of shape %v", a.Type, a.Shape)
		} else if errors.Is(err, io.EOF) {
			err = nil
		}
	}
	if err != nil {
		return a.cannotRead(cmp.Or(ctx.Err(), err))
	}
	if l.changed == 0 {
		a.given = nil
	}
	l.report()
	return nil
}

// hasIdleBits reports whether a pattern can have bits set that carry no value.
func (a *array) hasIdleBits() bool {
	return a.scale == mma.UE4M3 || a.format == mma.TF32 || a.format.Bits() < 8
}

// next returns n of the caller's elements, with a byte for each packed one. A source's go into room, if that is given.
func (l *loader) next(from, n int, room []byte) (stored []byte, err error) {
	if l.Type.packed {
		from, n, room = from/2, n/2, nil
	}
	if l.reader == nil {
		stored = l.runs.read(l.stored, l.Type.size, from, n, &l.buffer)
	} else {
		if stored = room; room == nil {
			l.buffer = slices.Grow(l.buffer[:0], n*l.Type.size)
			stored = l.buffer[:n*l.Type.size]
		}
		if _, err := io.ReadFull(l.reader, stored); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, fmt.Errorf("it is shorter than a %v array of shape %v", l.Type, l.Shape)
		} else if err != nil {
			return nil, err
		}
	}
	if !l.Type.packed {
		return stored, nil
	}
	l.unpacked = l.unpacked[:0]
	for _, pair := range stored {
		l.unpacked = append(l.unpacked, pair&0xf, pair>>4)
	}
	return l.unpacked, nil
}

func span(f mma.Format, data []byte, from, n int) twin.Matrix {
	return vector(f, data[from*width(f):][:n*width(f)])
}

func (l *loader) step(from, n int) error {
	var dst twin.Matrix
	if !l.inPlace {
		dst = span(l.format, l.data, from, n)
	}
	if l.source == l.format && l.Type.kind != signed {
		stored, err := l.next(from, n, dst.Data)
		if err != nil {
			return err
		}
		copy(dst.Data, stored)
		return l.checkRaw(from, vector(l.format, stored))
	}
	stored, err := l.next(from, n, nil)
	if err != nil {
		return err
	}
	l.values = slices.Grow(l.values[:0], n)
	values := l.values[:n]
	if l.Type.kind == signed {
		l.integers(values, stored, from)
	} else {
		vector(l.source, stored).Floats(values, 0, 0)
	}
	if l.given != nil {
		span(l.source, l.given, from, n).SetFloats(0, 0, values)
	}
	if l.scale != 0 {
		return l.storeScales(from, dst.Data, values)
	}
	if at := l.store(dst.Data, values); at < n {
		return fmt.Errorf("%s is %v, but %s: scale or clip the array", l.element(from+at), values[at], limits(l.format))
	}
	for i := 0; l.changed > 0 && l.example == "" && i < n; i++ {
		if got := l.format.Float(dst.At(0, i)); got != values[i] && !math.IsNaN(got) {
			l.example = fmt.Sprintf("%s, %v, became %v", l.element(from+i), values[i], got)
		}
	}
	return nil
}

func limits(f mma.Format) string {
	return fmt.Sprintf("the finite numbers of %v end at ±%v", f, f.Float(f.Largest()))
}

// integers reads signed integers. One that a float64 cannot hold is rounded once, straight to the array's precision.
func (l *loader) integers(values []float64, stored []byte, from int) {
	for i := range values {
		var n int64
		switch l.Type.size {
		case 1:
			n = int64(int8(stored[i]))
		case 2:
			n = int64(int16(binary.LittleEndian.Uint16(stored[2*i:])))
		case 4:
			n = int64(int32(binary.LittleEndian.Uint32(stored[4*i:])))
		default:
			n = int64(binary.LittleEndian.Uint64(stored[8*i:]))
		}
		if values[i] = float64(n); math.Abs(values[i]) < 1<<53 {
			continue
		}
		if _, accuracy := new(big.Float).SetInt64(n).Float64(); accuracy == big.Exact {
			continue
		}
		mode := map[mma.Rounding]big.RoundingMode{mma.NearestAway: big.ToNearestAway, mma.TowardZero: big.ToZero}[l.array.rule]
		values[i], _ = new(big.Float).SetMode(mode).SetPrec(uint(l.format.Precision())).SetInt64(n).Float64()
		if l.format.MaxExponent() >= 64 { // or else the converter counts it
			l.changed++
			l.example = cmp.Or(l.example, fmt.Sprintf("%s, %d, became %v", l.element(from+i), n, values[i]))
		}
	}
}

// checkRaw looks at the bits of a pattern that carry no value.
func (l *loader) checkRaw(from int, m twin.Matrix) error {
	switch {
	case l.scale != 0:
		return l.checkScales(from, m.Data)
	case l.format == mma.TF32:
		for n := 0; n < len(m.Data); n += 4 {
			if binary.LittleEndian.Uint32(m.Data[n:])&(1<<13-1) != 0 {
				l.lowBits++
			}
		}
	case l.format.Bits() < 8:
		largest, remedy := byte(1<<l.format.Bits()-1), "put one number in the low bits of each byte"
		if l.format == mma.E2M1 {
			remedy += ", or say with --packed that each byte holds two"
		}
		for n, pattern := range m.Data {
			if pattern > largest {
				return fmt.Errorf("%s is %#x, but %v has %d bits: %s", l.element(from+n), pattern, l.format, l.format.Bits(), remedy)
			}
		}
	}
	return nil
}

func (l *loader) report() {
	total := l.kept.Len()
	if l.lowBits > 0 {
		l.warn("the low 13 bits of %d of %d patterns are set, and tf32 ignores them", l.lowBits, total)
	}
	if l.changed > 0 {
		how := "to the nearest " + l.format.String()
		if l.array.rule != mma.NearestEven {
			how = rounding.Direction(l.array.rule) + " in " + l.format.String()
		}
		l.warn("rounded %d of %d values %s; %s", l.changed, total, how, l.example)
	}
	if l.infinite > 0 {
		l.warn("%d of them overflowed %v and became infinite", l.infinite, l.format)
	}
	if l.Type.kind == signed && l.Type.size == width(l.format) && l.changed > 0 {
		l.warn("read %v as whole numbers; if they are raw %v bits, save them with .view('uint%d')", l.Type, l.format, 8*l.Type.size)
	}
	if l.Type.untyped() && l.scale == 0 {
		if doubt := l.doubt(); doubt != "" {
			l.warn("read %v as raw %v bits, but %s", l.Type, l.source, doubt)
		}
	}
}
