package mma

import (
	"context"
	"errors"
	"fmt"
)

// MaxK is the largest number of products in one instruction.
const MaxK = 256

// Unit is anything that computes d = a·b + c.
type Unit interface {
	// Modes lists what the unit can compute.
	Modes() []Mode
	// Run returns one result for each vector of the batch. It does not change or keep the batch.
	Run(ctx context.Context, mode Mode, batch Batch) ([]uint64, error)
}

// Locator is a [Unit] made of many processors that can say which one computed each result.
type Locator interface {
	// Locate runs copies of one vector on every processor. It returns each result beside the name of the
	// processor that gave it, such as "SM 17".
	Locate(ctx context.Context, mode Mode, v Vector) (results []uint64, places []string, err error)
}

// Mode is one instruction with its formats. The operands a and b have format In; c and d have format Out.
type Mode struct {
	Instruction string `json:"instruction"` // a family and a shape, such as "mma.m16n8k16"
	In          Format `json:"in"`
	Out         Format `json:"out"`
	K           int    `json:"k"` // the number of products
}

// String returns a label such as "wmma.m16n16k16 fp16→fp32".
func (m Mode) String() string { return m.Instruction + " " + m.In.String() + "→" + m.Out.String() }

// Validate reports whether the mode is complete and within limits.
func (m Mode) Validate() error {
	switch {
	case m.Instruction == "":
		return errors.New("a mode needs the name of its instruction")
	case !m.In.Valid() || !m.Out.Valid():
		return fmt.Errorf("instruction %.40q needs an input and an output format", m.Instruction)
	case m.K < 1 || m.K > MaxK:
		return fmt.Errorf("instruction %.40q has k = %d, but k must be 1 to %d", m.Instruction, m.K, MaxK)
	}
	return nil
}

// Vector is one dot product, as bit patterns. A and B have the same length.
type Vector struct {
	A, B []uint64
	C    uint64
}

// Batch holds dot products of K products each. Vector i has the operands A[i*K:(i+1)*K], the same part of B,
// and C[i].
type Batch struct {
	K       int
	A, B, C []uint64
}

// Len is the number of vectors.
func (b Batch) Len() int { return len(b.C) }

// Vector returns vector i, which shares the batch's memory.
func (b Batch) Vector(i int) Vector {
	lo, hi := i*b.K, (i+1)*b.K
	return Vector{b.A[lo:hi:hi], b.B[lo:hi:hi], b.C[i]}
}

// Slice returns the vectors from i up to j, which share the batch's memory.
func (b Batch) Slice(i, j int) Batch {
	lo, hi := i*b.K, j*b.K
	return Batch{b.K, b.A[lo:hi:hi], b.B[lo:hi:hi], b.C[i:j:j]}
}

// Append adds a copy of v, padded with zeros. It panics if v has more than K products.
func (b *Batch) Append(v Vector) {
	b.A = append(append(b.A, v.A...), make([]uint64, b.K-len(v.A))...)
	b.B = append(append(b.B, v.B...), make([]uint64, b.K-len(v.B))...)
	b.C = append(b.C, v.C)
}

// Check reports whether the batch has the shape that the mode needs, and whether its patterns fit the formats.
func (b Batch) Check(mode Mode) error { return ScaledBatch{Batch: b}.Check(Op{Mode: mode}) }
