package gemm

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/big"

	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// loadStep is the number of elements that are converted at a time, which stay in the cache meanwhile.
const loadStep = 1 << 14

// loader brings the elements of an array into its format, and counts those that change.
type loader struct {
	*array
	converter
	buffer []byte
	values []float64

	example string
	lowBits int // patterns of tf32 that have them set
}

// load reads the elements, a few at a time, so that a file is never in memory in a wider type than it is needed.
func (a *array) load(ctx context.Context) (err error) {
	defer context.AfterFunc(ctx, func() { _ = a.Close() })()
	total := a.Shape.Len()
	a.data = allocate(total * width(a.format))
	if a.keep && a.source != a.format {
		a.given = allocate(total * width(a.source))
	}
	l := loader{array: a, converter: newConverter(a.format, a.rule)}
	l.buffer, l.values = make([]byte, min(loadStep, total)*a.Type.Size()), make([]float64, min(loadStep, total))
	for from := 0; from < total && err == nil; from += loadStep {
		err = l.step(from, min(loadStep, total-from))
	}
	another := false
	if err == nil {
		another, err = a.End()
	}
	if err != nil {
		return a.cannotRead(cmp.Or(ctx.Err(), err))
	}
	if l.changed == 0 {
		a.given = nil
	}
	l.report()
	if another {
		a.warnings = append(a.warnings, a.name+" holds several arrays, and only the first is used")
	}
	return nil
}

func span(f mma.Format, data []byte, from, n int) twin.Matrix {
	return vector(f, data[from*width(f):][:n*width(f)])
}

func (l *loader) step(from, n int) error {
	dst, stored, values := span(l.format, l.data, from, n), l.buffer[:n*l.Type.Size()], l.values[:n]
	if l.source == l.format && l.Type.Kind != tensor.Signed {
		if err := l.Fill(dst.Data); err != nil {
			return err
		}
		return l.checkRaw(from, dst)
	}
	if err := l.Fill(stored); err != nil {
		return err
	}
	if l.Type.Kind == tensor.Signed {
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
		switch l.Type.Size() {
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
	total := l.Shape.Len()
	if l.lowBits > 0 {
		l.warn("the low 13 bits of %d of %d patterns are set, and tf32 ignores them", l.lowBits, total)
	}
	if l.changed > 0 {
		how := "to the nearest " + l.format.String()
		if l.array.rule != mma.NearestEven {
			how = number.Direction(l.array.rule) + " in " + l.format.String()
		}
		l.warn("rounded %d of %d values %s; %s", l.changed, total, how, l.example)
	}
	if l.infinite > 0 {
		l.warn("%d of them overflowed %v and became infinite", l.infinite, l.format)
	}
	if l.Type.Kind == tensor.Signed && l.Type.Size() == width(l.format) && l.changed > 0 {
		l.warn("read %v as whole numbers; if they are raw %v bits, save them with .view('uint%d')", l.Type, l.format, l.Type.Bits)
	}
	if l.untyped() && l.scale == 0 {
		if doubt := l.doubt(); doubt != "" {
			l.warn("read %v as raw %v bits, but %s", l.Type, l.source, doubt)
		}
	}
}
