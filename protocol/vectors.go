package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Vectors holds a user's dot products of K products each. Each value is a big-endian bit pattern, in the fewest
// whole bytes that hold its format.
type Vectors struct {
	K int    `json:"k"`
	A []byte `json:"a"`
	B []byte `json:"b"`
	C []byte `json:"c"`
	// Lengths is set if some vectors are shorter than K, and so are padded here. Padding could add an instruction
	// to a chain, and change the result.
	Lengths []int `json:"lengths,omitempty"`
	// SA and SB hold a scale for each block of each vector, if the job's filter names scales.
	SA []byte `json:"sa,omitempty"`
	SB []byte `json:"sb,omitempty"`
}

// PackVectors packs vectors whose operands have the format in, and whose c has the format out.
func PackVectors(vectors []mma.Vector, in, out mma.Format) (*Vectors, error) {
	scaled := make([]mma.ScaledVector, len(vectors))
	for i, v := range vectors {
		scaled[i].Vector = v
	}
	return PackScaledVectors(scaled, mma.OpFilter{Filter: mma.Filter{In: in, Out: out}})
}

// PackScaledVectors packs vectors that have the formats and the scales which a job's filter names.
func PackScaledVectors(vectors []mma.ScaledVector, f mma.OpFilter) (*Vectors, error) {
	if err := checkFormats(f); err != nil {
		return nil, err
	}
	v := Vectors{K: 1, Lengths: make([]int, len(vectors))}
	for i, vector := range vectors {
		v.Lengths[i], v.K = len(vector.A), max(v.K, len(vector.A), len(vector.B))
		if n := blocks(len(vector.A), f); len(vector.SA) != n || len(vector.SB) != n {
			return nil, fmt.Errorf("vector %d needs %d scales of a and of b, but has %d and %d", i+1, n, len(vector.SA), len(vector.SB))
		}
	}
	if f.ScaleBlock != 0 {
		v.K = blocks(v.K, f) * f.ScaleBlock
	}
	op := mma.Op{Mode: mma.Mode{Instruction: "a job for", In: f.In, Out: f.Out, K: v.K},
		Variant: mma.Variant{InB: f.InB, Scale: f.Scale, ScaleBlock: f.ScaleBlock}}
	if err := checkSize(len(vectors), len(vectors)*(v.K*(width(op.In)+width(op.B()))+width(op.Out)+2*op.Scales())); err != nil {
		return nil, err
	}
	var batch mma.ScaledBatch
	for _, vector := range vectors {
		batch.Append(op, vector)
	}
	if err := batch.Check(op); err != nil {
		return nil, err
	}
	if slices.Min(v.Lengths) == v.K {
		v.Lengths = nil
	}
	v.A, v.B, v.C = pack(batch.A, width(op.In)), pack(batch.B, width(op.B())), pack(batch.C, width(op.Out))
	v.SA, v.SB = pack(batch.SA, 1), pack(batch.SB, 1)
	return &v, nil
}

// List unpacks the vectors of a valid job, each at its own length, given the formats of its filter. For a job that
// may have two input formats or scales, use [Vectors.ScaledList].
func (v Vectors) List(in, out mma.Format) []mma.Vector {
	scaled := v.ScaledList(mma.OpFilter{Filter: mma.Filter{In: in, Out: out}})
	list := make([]mma.Vector, len(scaled))
	for i, vector := range scaled {
		list[i] = vector.Vector
	}
	return list
}

// ScaledList unpacks the vectors of a valid job, each at its own length, given its [Job.OpFilter].
func (v Vectors) ScaledList(f mma.OpFilter) []mma.ScaledVector {
	batch := mma.ScaledBatch{SA: unpack(v.SA, 1), SB: unpack(v.SB, 1), Batch: mma.Batch{
		K: v.K, A: unpack(v.A, width(f.In)), B: unpack(v.B, width(cmp.Or(f.InB, f.In))), C: unpack(v.C, width(f.Out))}}
	list := make([]mma.ScaledVector, batch.Len())
	for i := range list {
		list[i] = batch.Vector(i)
		if len(v.Lengths) > 0 {
			w, k, n := &list[i], v.Lengths[i], blocks(v.Lengths[i], f)
			w.A, w.B, w.SA, w.SB = w.A[:k:k], w.B[:k:k], w.SA[:n:n], w.SB[:n:n]
		}
	}
	return list
}

// blocks is the number of scales that go with k values.
func blocks(k int, f mma.OpFilter) int {
	if f.ScaleBlock == 0 {
		return 0
	}
	return (k + f.ScaleBlock - 1) / f.ScaleBlock
}

func checkFormats(f mma.OpFilter) error {
	switch {
	case !f.In.Valid() || !f.Out.Valid() || f.InB != 0 && !f.InB.Valid():
		return errors.New("vectors need an input and an output format: give --in and --out")
	case (f.Scale != 0 || f.ScaleBlock != 0) && (!f.Scale.Valid() || f.ScaleBlock < 1 || f.ScaleBlock > mma.MaxK):
		return errors.New("scaled vectors need the format of their scales and the size of a block: give --scale and --scale-block")
	}
	return nil
}

func (v Vectors) validate(f mma.OpFilter) error {
	if err := checkFormats(f); err != nil {
		return err
	}
	inB, n := cmp.Or(f.InB, f.In), len(v.C)/width(f.Out)
	if err := checkSize(n, len(v.A)+len(v.B)+len(v.C)+len(v.SA)+len(v.SB)); err != nil {
		return err
	}
	switch {
	case len(v.Lengths) > 0 && (len(v.Lengths) != n || slices.Min(v.Lengths) < 0 || slices.Max(v.Lengths) > v.K):
		return errors.New("the list of lengths does not fit the vectors")
	case v.K < 1 || v.K > MaxVectorBytes || len(v.C) != n*width(f.Out) || len(v.A) != n*v.K*width(f.In) || len(v.B) != n*v.K*width(inB):
		return errors.New("the lengths of a, b and c do not agree")
	case len(v.SA) != n*blocks(v.K, f) || len(v.SB) != len(v.SA):
		return errors.New("the number of scales does not fit the vectors")
	case !packedFit(v.A, f.In) || !packedFit(v.B, inB) || !packedFit(v.C, f.Out):
		return errors.New("a pattern is wider than its format")
	}
	return nil
}

func checkSize(vectors, bytes int) error {
	switch {
	case vectors == 0:
		return errors.New("there are no vectors")
	case vectors > MaxVectors || bytes > MaxVectorBytes:
		return fmt.Errorf("a job holds at most %d vectors and %d MiB of operands: split them among several jobs",
			MaxVectors, MaxVectorBytes>>20)
	}
	return nil
}

func width(f mma.Format) int { return (f.Bits() + 7) / 8 }

// packedFit has work to do only for the formats that leave part of their one byte unused.
func packedFit(data []byte, f mma.Format) bool {
	var all byte
	for _, b := range data {
		all |= b
	}
	return f.Fits(uint64(all))
}

// pack writes each value in w bytes.
func pack(values []uint64, w int) []byte {
	data := slices.Grow([]byte(nil), len(values)*w)
	for _, x := range values {
		for shift := 8 * (w - 1); shift >= 0; shift -= 8 {
			data = append(data, byte(x>>shift))
		}
	}
	return data
}

func unpack(data []byte, w int) []uint64 {
	if len(data) == 0 {
		return nil
	}
	values := make([]uint64, len(data)/w)
	for i, b := range data[:len(values)*w] {
		values[i/w] = values[i/w]<<8 | uint64(b)
	}
	return values
}
