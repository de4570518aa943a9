package twin

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// Matrix is a view of bit patterns in memory. Each is little-endian, and takes its format's width rounded up to
// whole bytes. Element (i, j) is pattern number i·RowStride + j·ColumnStride, so a stride of 0 repeats one row or
// column.
type Matrix struct {
	Format                  mma.Format
	Rows, Columns           int
	RowStride, ColumnStride int
	Data                    []byte
}

// NewMatrix returns a matrix of zeros, stored row by row.
func NewMatrix(f mma.Format, rows, columns int) Matrix {
	return Matrix{f, rows, columns, columns, 1, make([]byte, rows*columns*width(f))}
}

func width(f mma.Format) int { return (f.Bits() + 7) / 8 }

// check reports whether every element lies within the data.
func (m Matrix) check() error {
	if !m.Format.Valid() || min(m.Rows, m.Columns, m.RowStride, m.ColumnStride) < 0 {
		return errors.New("it needs a format, and no negative size or stride")
	}
	last := float64(m.Rows-1)*float64(m.RowStride) + float64(m.Columns-1)*float64(m.ColumnStride)
	if m.Rows > 0 && m.Columns > 0 && last >= float64(len(m.Data)/width(m.Format)) {
		return fmt.Errorf("its %d×%d elements reach past its %d bytes", m.Rows, m.Columns, len(m.Data))
	}
	return nil
}

// row returns the data from element (i, j) on, and the bytes from each element of a row to the next.
func (m Matrix) row(i, j int) (data []byte, step int) {
	w := width(m.Format)
	return m.Data[(i*m.RowStride+j*m.ColumnStride)*w:], m.ColumnStride * w
}

// At returns the pattern of element (i, j).
func (m Matrix) At(i, j int) uint64 {
	data, _ := m.row(i, j)
	switch width(m.Format) {
	case 1:
		return uint64(data[0])
	case 2:
		return uint64(binary.LittleEndian.Uint16(data))
	case 4:
		return uint64(binary.LittleEndian.Uint32(data))
	default:
		return binary.LittleEndian.Uint64(data)
	}
}

// Set stores the pattern of element (i, j).
func (m Matrix) Set(i, j int, pattern uint64) {
	data, _ := m.row(i, j)
	put(data, width(m.Format), pattern)
}

func put(data []byte, width int, pattern uint64) {
	switch width {
	case 1:
		data[0] = byte(pattern)
	case 2:
		binary.LittleEndian.PutUint16(data, uint16(pattern))
	case 4:
		binary.LittleEndian.PutUint32(data, uint32(pattern))
	default:
		binary.LittleEndian.PutUint64(data, pattern)
	}
}

// Floats fills dst with the values of row i, from column j on.
func (m Matrix) Floats(dst []float64, i, j int) {
	data, step := m.row(i, j)
	switch width(m.Format) {
	case 1:
		table := floatTables[m.Format]()
		for n := range dst {
			dst[n] = float64(table[data[n*step]])
		}
	case 2:
		table := floatTables[m.Format]()
		for n := range dst {
			dst[n] = float64(table[binary.LittleEndian.Uint16(data[n*step:])])
		}
	case 4:
		mask := valueMask(m.Format)
		for n := range dst {
			dst[n] = float64(math.Float32frombits(binary.LittleEndian.Uint32(data[n*step:]) & mask))
		}
	default:
		for n := range dst {
			dst[n] = math.Float64frombits(binary.LittleEndian.Uint64(data[n*step:]))
		}
	}
}

// part returns a view of some rows and columns, from element (i, j) on.
func (m Matrix) part(i, j, rows, columns int) Matrix {
	if m.Rows, m.Columns = rows, columns; rows > 0 && columns > 0 {
		m.Data, _ = m.row(i, j)
	}
	return m
}

// strided returns a view of the columns that lie a stride apart, from the first on.
func (m Matrix) strided(first, stride int) Matrix {
	m.Data, _ = m.row(0, first)
	m.Columns, m.ColumnStride = ceilDiv(m.Columns-first, stride), m.ColumnStride*stride
	return m
}

// asBytes returns a matrix of scales with a format of their width.
func (m Matrix) asBytes() Matrix {
	m.Format = byteFormat
	return m
}

// as returns the pattern of element (i, j) in a format that holds its value.
func (m Matrix) as(f mma.Format, i, j int) uint64 {
	pattern := m.At(i, j)
	if f != m.Format {
		pattern, _ = f.Round(m.Format.Float(pattern))
	}
	return pattern
}

func (m Matrix) transposed() Matrix {
	return Matrix{m.Format, m.Columns, m.Rows, m.ColumnStride, m.RowStride, m.Data}
}

// SetFloats stores values in row i, from column j on, each rounded as [mma.Format.Round] rounds it. It stops at
// the first that the format cannot take, and returns how many it stored.
func (m Matrix) SetFloats(i, j int, values []float64) int {
	data, step := m.row(i, j)
	e, w := newEncoder(m.Format), width(m.Format)
	for n, x := range values {
		pattern, ok := e.round(x)
		if !ok {
			return n
		}
		put(data[n*step:], w, pattern)
	}
	return len(values)
}

// floatTables holds the value of each pattern of the formats of up to 16 bits.
var floatTables = func() []func() *[1 << 16]float32 {
	tables := make([]func() *[1 << 16]float32, slices.Max(mma.Formats())+1)
	for _, f := range mma.Formats() {
		tables[f] = sync.OnceValue(func() *[1 << 16]float32 {
			table := new([1 << 16]float32)
			for pattern := range uint64(1) << (8 * width(f)) {
				table[pattern] = float32(f.Float(pattern))
			}
			return table
		})
	}
	return tables
}()

// valueMask selects the bits of a 32-bit pattern that carry its value.
func valueMask(f mma.Format) uint32 { return ^uint32(0) << (mma.FP32.Precision() - f.Precision()) }

// encoder is a quick [mma.Format.Round].
type encoder struct {
	format          mma.Format
	normal, largest uint64 // as float64 patterns
	signed          uint64 // a smaller magnitude may round to a zero that has no sign
	dropped         uint   // fraction bits of a float64 that the format lacks
	padding, sign   uint
}

func newEncoder(f mma.Format) encoder {
	e := encoder{
		format: f, normal: uint64(1023+f.MinExponent()) << 52, largest: math.Float64bits(f.Float(f.Largest())),
		dropped: uint(mma.FP64.Precision() - f.Precision()), sign: uint(f.Bits() - 1),
	}
	if !f.HasNegativeZero() {
		e.signed = math.Float64bits(f.Float(1))
	}
	if f.Precision() == 1 { // its ties go by the exponent, which the quick way does not see
		e.signed = math.MaxUint64
	}
	if f == mma.TF32 {
		e.padding = uint(mma.FP32.Precision() - f.Precision())
	}
	return e
}

func (e *encoder) round(x float64) (pattern uint64, ok bool) {
	bits := math.Float64bits(x)
	magnitude := bits &^ (1 << 63)
	switch {
	case magnitude > e.largest, magnitude < e.signed:
		return e.format.Round(x)
	case e.dropped == 0:
		return bits, true
	}
	// Add a power of two so large that its last bit is the format's last. The low bits of the sum are then the
	// rounded significand, whose leading bit carries into the exponent field.
	exponent := max(magnitude>>52<<52, e.normal)
	large := exponent + uint64(e.dropped)<<52
	significand := math.Float64bits(math.Float64frombits(magnitude)+math.Float64frombits(large)) - large
	return ((exponent-e.normal)>>(e.dropped&63)+significand)<<(e.padding&63) | bits>>63<<(e.sign&63), true
}

// results turns values of a model's output format into its patterns.
type results struct {
	encoder
	nan uint64
}

func newResults(m *Model) results {
	r := results{newEncoder(m.Out), m.NaN}
	if m.NaN == 0 {
		r.nan, _ = m.Out.Round(math.NaN())
	}
	return r
}

func (r *results) pattern(x float64) uint64 {
	if math.IsNaN(x) {
		return r.nan
	}
	pattern, _ := r.round(x)
	return pattern
}
