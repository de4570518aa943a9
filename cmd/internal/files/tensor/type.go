package tensor

import (
	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
)

// Kind says how much a file tells about the meaning of its elements.
type Kind uint8

// The kinds of element. The zero value is one that cannot be multiplied, such as a complex number.
const (
	Float    Kind = iota + 1 // of the type's Format
	Power                    // a ue8m0 scale
	Signed                   // an integer, or a truth value
	Unsigned                 // which is how most programs save raw bits
	Void                     // bytes with no type, which is how ml_dtypes saves most of its own
)

// Type is the type of an element.
type Type struct {
	Name   string // NumPy's or ml_dtypes'
	Kind   Kind
	Bits   int // in the file
	Format mma.Format
}

func (t Type) String() string { return t.Name }

// Size is the number of bytes that [Tensor.Fill] gives an element.
func (t Type) Size() int { return (t.Bits + 7) / 8 }

// types holds each type that has a name, with its name in safetensors and its letter in NumPy if it has those.
var types = []struct {
	Type
	safetensors string
	numPy       byte
}{
	{Type{"float64", Float, 64, mma.FP64}, "F64", 'f'},
	{Type{"float32", Float, 32, mma.FP32}, "F32", 'f'},
	{Type{"float16", Float, 16, mma.FP16}, "F16", 'f'},
	{Type{"bfloat16", Float, 16, mma.BF16}, "BF16", 0},
	{Type{"float8_e4m3fn", Float, 8, mma.E4M3}, "F8_E4M3", 0},
	{Type{"float8_e5m2", Float, 8, mma.E5M2}, "F8_E5M2", 'f'}, // ml_dtypes gives no other type that letter
	{Type{"float8_e4m3fnuz", Float, 8, mma.E4M3FNUZ}, "F8_E4M3FNUZ", 0},
	{Type{"float8_e5m2fnuz", Float, 8, mma.E5M2FNUZ}, "F8_E5M2FNUZ", 0},
	{Type{"float6_e3m2fn", Float, 8, mma.E3M2}, "", 0},
	{Type{"float6_e2m3fn", Float, 8, mma.E2M3}, "", 0},
	{Type{"float4_e2m1fn", Float, 8, mma.E2M1}, "", 0},
	{Type{"float4_e2m1fn_x2", Float, 4, mma.E2M1}, "F4", 0},
	{Type{"float8_e8m0fnu", Power, 8, 0}, "F8_E8M0", 0},
	{Type{"bool", Signed, 8, 0}, "BOOL", 'b'},
	{Type{"int8", Signed, 8, 0}, "I8", 'i'},
	{Type{"int16", Signed, 16, 0}, "I16", 'i'},
	{Type{"int32", Signed, 32, 0}, "I32", 'i'},
	{Type{"int64", Signed, 64, 0}, "I64", 'i'},
	{Type{"uint8", Unsigned, 8, 0}, "U8", 'u'},
	{Type{"uint16", Unsigned, 16, 0}, "U16", 'u'},
	{Type{"uint32", Unsigned, 32, 0}, "U32", 'u'},
	{Type{"uint64", Unsigned, 64, 0}, "U64", 'u'},
}

func ofNumPy(t npy.Type) Type {
	for _, known := range types {
		if known.numPy == t.Kind && known.Bits == 8*t.Size {
			return known.Type
		}
	}
	other := Type{Name: t.String(), Bits: 8 * t.Size}
	if t.Kind == 'V' {
		other.Kind = Void
	}
	return other
}
