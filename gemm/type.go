package gemm

import (
	"strconv"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// Type names the type of an element, which is little-endian.
//
//   - A format's name, or what [mma.ParseFormat] also reads, such as "float32" or "float8_e4m3fn". One of under 8 bits
//     takes the low bits of a byte.
//   - "float4_e2m1fn_x2": two e2m1 numbers in each byte, the low half first. The last dimension counts bytes.
//   - "ue8m0" or "float8_e8m0fnu", and "ue4m3": block scales.
//   - "bool", and "int8" to "int64": values.
//   - "uint8" to "uint64", and "void8" to "void64": the raw bits of whatever format is wanted.
type Type string

// TypeOf returns the type whose elements are in a format.
func TypeOf(f mma.Format) Type { return Type(f.String()) }

// kind says how much a type tells about the meaning of its elements.
type kind uint8

// The zero value cannot be multiplied, such as a complex number.
const (
	floating kind = iota + 1 // of the type's format
	power                    // a ue8m0 scale
	signed                   // an integer, or a truth value
	unsigned                 // which is how most programs save raw bits
	void                     // bytes with no type, which is how ml_dtypes saves most of its own
)

type elementType struct {
	name   Type
	kind   kind
	size   int // bytes
	format mma.Format
	packed bool
}

func (t elementType) String() string { return string(t.name) }

func (t elementType) untyped() bool { return t.kind == unsigned || t.kind == void }

func width(f mma.Format) int { return (f.Bits() + 7) / 8 }

// parsedTypes spares small products the search among the names of formats.
var parsedTypes sync.Map

func (t Type) parse() elementType {
	if known, ok := parsedTypes.Load(t); ok {
		e, _ := known.(elementType)
		return e
	}
	e := elementType{name: t, size: 1}
	word := strings.TrimRight(string(t), "0123456789")
	bits, _ := strconv.Atoi(string(t[len(word):]))
	whole := map[string]kind{"int": signed, "uint": unsigned, "void": void}[word]
	switch f, err := mma.ParseFormat(string(t)); {
	case t == "float4_e2m1fn_x2":
		e.kind, e.format, e.packed = floating, mma.E2M1, true
	case t == "ue8m0", t == "float8_e8m0fnu":
		e.kind = power
	case t == "ue4m3":
		e.kind, e.format = floating, mma.E4M3
	case t == "bool":
		e.kind = signed
	case whole != 0 && (bits == 8 || bits == 16 || bits == 32 || bits == 64):
		e.kind, e.size = whole, bits/8
	case err == nil:
		e.kind, e.size, e.format = floating, width(f), f
	default:
		return e
	}
	parsedTypes.Store(t, e)
	return e
}

// Size is the number of bytes in an element, or 0 if the type is not known.
func (t Type) Size() int {
	if e := t.parse(); e.kind != 0 {
		return e.size
	}
	return 0
}
