package tensor

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
)

// Header returns the start of a file that holds one array, row by row, and the type that the file gives it. The path
// chooses between .safetensors, in which the array is called D, and .npy. Where the kind of file has no type for the
// format, the type is that of raw bits.
func Header(path string, f mma.Format, shape npy.Shape) ([]byte, Type) {
	safetensors, size := strings.EqualFold(filepath.Ext(path), ".safetensors"), (f.Bits()+7)/8
	chosen := types[0]
	for _, t := range types {
		named := t.Format == f && (safetensors && t.safetensors != "" || t.numPy != 0 && size > 1)
		if chosen = t; t.Bits == 8*size && (named || t.Kind == Unsigned) {
			break
		}
	}
	if !safetensors {
		return npy.Header{Type: npy.Type{Kind: chosen.numPy, Size: size}, Shape: shape}.Bytes(), chosen.Type
	}
	header := fmt.Sprintf(`{"D":{"dtype":%q,"shape":%s,"data_offsets":[0,%d]}}`,
		chosen.safetensors, strings.ReplaceAll(fmt.Sprint([]int(shape)), " ", ","), shape.Len()*size)
	header += strings.Repeat(" ", -len(header)&(lengthSize-1))
	return append(binary.LittleEndian.AppendUint64(nil, uint64(len(header))), header...), chosen.Type
}
