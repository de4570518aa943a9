package twin

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// Operands are packed for a narrow kernel in two steps. Their patterns are first copied or transposed, so that those
// of a group's lines lie side by side. A decoder in vector code then does what panel.convert does.

const (
	// wholeVectors is a number of positions that fill vectors in any format.
	wholeVectors = 64
	// decodedAtOnce is the number of positions in one turn of a decoder's loop.
	decodedAtOnce = 8
)

// staging holds patterns on their way to a decoder.
type staging struct {
	words []uint32 // what the decoder reads
	lines []byte   // lines that cannot be transposed from where they lie
}

// decoderKey is what a decoder depends on, apart from its kernel.
type decoderKey struct {
	format mma.Format
	reader
	right bool
	// across says that the patterns of one position lie side by side. Otherwise each line has a 32-bit word, with as
	// many of its positions as fit.
	across bool
}

// decoding is a decoder as one panel runs it.
type decoding struct {
	decoderKey
	simd.Runner[uint32]
	ready bool
}

// pack fills a narrow panel with some lines from the first on.
func (w *worker) pack(p *panel[uint32], s *side, first, lines int) {
	m := &s.values
	key := decoderKey{m.Format, s.reader, p.right, m.RowStride == 1 && m.ColumnStride != 1}
	if d := &p.decoding; d.decoderKey != key {
		*d = decoding{decoderKey: key}
		if k := p.kernel.decoder(key); k != nil {
			d.Runner, d.ready = simd.NewRunner[uint32](k), true
		}
	}
	if s.scale != 0 || !p.decoding.ready {
		p.convertLines(w, s, lines, func(line int) int { return first + line })
		return
	}
	p.resize(lines, w.depth)
	w.stage.words = grown(w.stage.words, roundUp(w.depth, wholeVectors)*p.width)
	for group := range p.outside {
		n := min(p.width, lines-group*p.width)
		for _, whole := range w.stretches {
			head := whole.n - whole.n%wholeVectors
			for _, x := range [...]stretch{whole.part(0, head), whole.part(head, whole.n)} {
				if x.n > 0 {
					w.stage.fill(p, m, first+group*p.width, n, x)
					p.decoding.Run(p.at(group, x.at), w.stage.words, w.stage.words, ceilDiv(x.n, decodedAtOnce))
				}
			}
		}
		var outside uint64
		for line, note := range p.decoding.Notes[:n] {
			outside |= uint64(note>>31) << line
		}
		if p.outside[group] = outside; outside != 0 {
			clear(p.decoding.Notes)
		}
	}
}

// fill stages a stretch of some lines from the first on, with zeros for the rest of the group and of the decoder's turn.
func (g *staging) fill(p *panel[uint32], m *Matrix, first, lines int, x stretch) {
	size, base, words := width(m.Format), p.kernel.base, simd.Bytes(g.words)
	if lines < p.width || x.n%decodedAtOnce != 0 || x.stride == 0 {
		clear(words[:roundUp(x.n, decodedAtOnce)*p.width*size])
	}
	if x.stride == 0 {
		return
	}
	data, lineStep, step := m.Data[(first*m.RowStride+x.first*m.ColumnStride)*size:], m.RowStride*size, m.ColumnStride*x.stride*size
	if p.decoding.across {
		simd.Gather(words, p.width*size, data, step, lines*size, x.n)
		return
	}
	length := roundUp(x.n*size, 4*base)
	for line := 0; line < lines; line += base {
		src, srcStep, n := data[line*lineStep:], lineStep, min(base, lines-line)
		if n < base || length != x.n*size || step != size {
			g.lines = append(g.lines[:0], make([]byte, base*length)...)
			gather(g.lines, length, src, lineStep, step, size, n, x.n)
			src, srcStep = g.lines, length
		}
		p.kernel.set.Transpose(g.words[line:], p.width, src, srcStep, length/4)
	}
}

// gather copies n patterns of each line, which lie a step apart, to the start of a line of dst.
func gather(dst []byte, dstStep int, src []byte, lineStep, step, size, lines, n int) {
	if step == size {
		simd.Gather(dst, dstStep, src, lineStep, n*size, lines)
		return
	}
	for line := range lines {
		to, from := dst[line*dstStep:][:n*size], src[line*lineStep:]
		switch size {
		case 1:
			for i := range n {
				to[i] = from[i*step]
			}
		case 2:
			for i := range n {
				*(*[2]byte)(to[2*i:]) = [2]byte(from[i*step:])
			}
		default:
			for i := range n {
				*(*[4]byte)(to[4*i:]) = [4]byte(from[i*step:])
			}
		}
	}
}

// decoder returns nil if the system makes no more code.
func (k *kernel) decoder(key decoderKey) *simd.Kernel {
	if found, ok := k.decoders.Load(key); ok {
		code, _ := found.(*simd.Kernel)
		return code
	}
	code, _ := k.set.Compile(lowerDecoder(k, key))
	k.decoders.Store(key, code)
	return code
}

// lowerDecoder writes code that reads patterns from the array Left, and writes a group of a panel to Sums. It sets the
// sign bit in the note of each line that has a value outside the kernel's window.
func lowerDecoder(k *kernel, key decoderKey) *simd.Code {
	d := &decoderLowering{lowering{Code: k.set.NewCode(false)}, key, k.operands}
	size, vectors := width(key.format), 1
	if key.right {
		vectors = quarters
	}
	lines := vectors * k.base
	d.Steps[simd.Sums], d.Steps[simd.Left] = decodedAtOnce*(lines+k.base), decodedAtOnce*lines*size/4
	ranges := make([]decodedRange, vectors)
	for position := range decodedAtOnce {
		var exponents simd.Value
		for q := range vectors {
			var x, magnitude simd.Value
			if per := 4 / size; key.across {
				x, magnitude = d.decode(d.Widen(simd.Left, position*lines+q*k.base, size), 0, true, &ranges[q])
			} else {
				x, magnitude = d.decode(d.Load(simd.Left, position/per*lines+q*k.base), position%per*8*size, false, &ranges[q])
			}
			d.Store(simd.Sums, position*(lines+k.base)+q*k.base, x)
			if q > 0 {
				magnitude = d.leading(magnitude)
			}
			exponents = d.Do(simd.Or, exponents, d.shift(magnitude, 8*q-(mma.FP32.Precision()-1)))
		}
		d.Store(simd.Sums, position*(lines+k.base)+lines, d.code(exponents))
	}
	for q, r := range ranges {
		d.Store(simd.Notes, q*k.base, d.Do(simd.Or, d.Load(simd.Notes, q*k.base), d.outside(r)))
	}
	return d.Code
}

type decoderLowering struct {
	lowering
	key    decoderKey
	window window
}

// decodedRange holds, for each line, the extreme magnitudes of its values. The lowest is less by one and has its sign
// bit changed, which puts a zero above all others. nan has its sign bit set where the pattern of −0 was a NaN.
type decodedRange struct{ low, high, nan simd.Value }

// shift is to the left, or to the right if n is negative.
func (d *decoderLowering) shift(x simd.Value, n int) simd.Value {
	switch {
	case n > 0:
		return d.With(simd.ShiftLeft, x, n)
	case n < 0:
		return d.With(simd.ShiftRight, x, -n)
	}
	return x
}

// decode returns the float32 value of the pattern that starts at a bit of each lane, and its magnitude. An infinity or
// a NaN gives more than the format's largest number. alone says that the lane holds no other pattern.
func (d *decoderLowering) decode(word simd.Value, bit int, alone bool, r *decodedRange) (x, magnitude simd.Value) {
	f := d.key.format
	top := d.shift(word, 32-bit-f.Bits())
	var sign simd.Value
	if f.MinExponent() == mma.FP32.MinExponent() {
		if x = top; f == mma.TF32 || !alone && bit != 0 {
			x = d.Do(simd.And, top, d.Constant(uint64(valueMask(f))))
		}
		magnitude, sign = d.magnitude(x), d.Do(simd.And, x, d.signBit())
	} else {
		// Read as a normal number n, a subnormal one is 2n less the least normal one. That is below n only for those.
		place := mma.FP32.Precision() - f.Precision()
		fields := d.Do(simd.And, d.shift(word, place-bit), d.Constant((f.SignBit()-1)<<place))
		normal := d.Do(simd.AddInt, fields, d.number(power(f.MinExponent()-1)))
		magnitude = d.Do(simd.MinInt, normal, d.Do(simd.Sub, d.Do(simd.Add, normal, normal), d.number(power(f.MinExponent()))))
		sign = d.Do(simd.And, top, d.signBit())
		if x = d.Do(simd.Or, magnitude, sign); !f.HasNegativeZero() {
			r.nan = d.Do(simd.Or, r.nan, d.Do(simd.And, sign, d.Do(simd.SubInt, fields, d.Constant(1))))
		}
	}
	r.high = d.Do(simd.MaxInt, r.high, magnitude)
	if d.key.flush != "" {
		tiny := d.Do(simd.Less, magnitude, d.number(d.key.normal))
		if magnitude = d.Do(simd.AndNot, tiny, magnitude); d.key.flush == SubnormalsPositive {
			x = d.Do(simd.AndNot, tiny, x)
		} else {
			x = d.Do(simd.Or, magnitude, sign)
		}
	}
	if power(f.MinExponent()-f.Precision()+1) < d.window.low {
		r.low = d.Do(simd.MinInt, r.low, d.Do(simd.AddInt, magnitude, d.Constant(math.MaxInt32)))
	}
	return x, magnitude
}

// outside has its sign bit set for each line whose range does not lie in the window.
func (d *decoderLowering) outside(r decodedRange) simd.Value {
	f := d.key.format
	highest := min(math.Float32bits(float32(d.window.high))-1, math.Float32bits(float32(f.Float(f.Largest()))))
	outside := d.Do(simd.Or, r.nan, d.Do(simd.SubInt, d.Constant(uint64(highest)), r.high))
	if r.low != 0 {
		lowest := d.Constant(uint64(math.Float32bits(float32(d.window.low)) + math.MaxInt32))
		outside = d.Do(simd.Or, outside, d.Do(simd.SubInt, d.Do(simd.MinInt, r.low, lowest), lowest))
	}
	return outside
}

// code turns exponent fields of float32, one in each quarter that is in use, into the coding of the decoder's side.
func (d *decoderLowering) code(fields simd.Value) simd.Value {
	left, right := codings(mma.FP32)
	bias, ones := mma.FP32.MaxExponent(), uint64(1)
	if d.key.right {
		ones = everyQuarter(mma.FP32)
	}
	each := func(n int) simd.Value { return d.Constant(uint64(n) * ones) }
	isZero := d.Do(simd.SubPart, each(1), fields)
	zeros := d.Do(simd.SubInt, d.shift(isZero, 8), isZero)
	if lowest := d.key.lowest - float64Bias; d.key.lowest == d.key.highest {
		fields = each(bias + lowest)
	} else if power(lowest) > d.window.low {
		fields = d.Do(simd.MaxPart, fields, each(bias+lowest))
	}
	if d.key.right {
		return d.Do(simd.Or, d.Do(simd.SubPart, each(right.origin+bias), fields), zeros)
	}
	code := d.Do(simd.AndNot, zeros, d.Do(simd.AddInt, fields, each(left.origin-bias)))
	code = d.Do(simd.Or, code, d.shift(code, 8))
	return d.Do(simd.Or, code, d.shift(code, 16))
}
