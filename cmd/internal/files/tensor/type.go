package tensor

import (
	"fmt"
	"slices"
	"strings"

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

// namedType is a type with its name in safetensors and its letter in NumPy, if it has those.
type namedType struct {
	Type
	safetensors string
	numPy       byte
}

// floatTypes gives the type of each format that has one.
func floatTypes() (list []namedType) {
	inSafetensors := strings.Fields("F64 F32 F16 BF16 F8_E4M3 F8_E5M2 F8_E4M3FNUZ F8_E5M2FNUZ")
	for _, f := range slices.DeleteFunc(mma.Formats(), func(f mma.Format) bool { return f.ArrayType() == "" }) {
		t := namedType{Type: Type{f.ArrayType(), Float, max(f.Bits(), 8), f}}
		name := strings.Replace(strings.ToUpper(f.String()), "FP", "F", 1)
		if f.Bits() <= 8 {
			name = fmt.Sprintf("F%d_%s", f.Bits(), name)
		}
		if slices.Contains(inSafetensors, name) {
			t.safetensors = name
		}
		if t.Name == fmt.Sprint("float", f.Bits()) || f == mma.E5M2 { // ml_dtypes gives no other type that letter
			t.numPy = 'f'
		}
		list = append(list, t)
	}
	return list
}

// types holds each type that has a name.
var types = append(floatTypes(), []namedType{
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
}...)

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
