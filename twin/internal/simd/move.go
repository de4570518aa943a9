package simd

import (
	"encoding/binary"
	"unsafe"
)

// Transpose reads one row of src for each 32-bit lane of a vector, srcStep bytes apart, and writes word i of all the
// rows to dst[i*dstStep:]. The number of words is a multiple of the lanes. It asks the cache for the rows that follow.
func (s *Set) Transpose(dst []uint32, dstStep int, src []byte, srcStep, words int) {
	lanes := s.bytes / 4
	if words < 1 || words%lanes != 0 || min(dstStep, srcStep) < 0 || (words-1)*dstStep+lanes > len(dst) || (lanes-1)*srcStep+4*words > len(src) {
		panic("simd: a transposition would reach past an array")
	}
	s.transpose(&dst[0], 4*dstStep, &src[0], srcStep, words/lanes, lanes*srcStep)
}

// transposePlainly is the transposition of a set that has none in assembly.
func transposePlainly(lanes int) func(*uint32, int, *byte, int, int, int) {
	return func(dst *uint32, dstStep int, src *byte, srcStep, blocks, _ int) {
		words, step := blocks*lanes, dstStep/4
		to, from := unsafe.Slice(dst, (words-1)*step+lanes), unsafe.Slice(src, (lanes-1)*srcStep+4*words)
		for lane := range lanes {
			for word := range words {
				to[word*step+lane] = binary.LittleEndian.Uint32(from[lane*srcStep+4*word:])
			}
		}
	}
}

// Gather copies the first size bytes of rows that lie srcStep apart in src, and dstStep apart in dst.
func Gather(dst []byte, dstStep int, src []byte, srcStep, size, rows int) {
	if rows > 0 && size > 0 && size == dstStep && srcStep >= 0 && gatherQuickly(dst[:rows*size], src[:(rows-1)*srcStep+size], srcStep, size, rows) {
		return
	}
	for row := range rows {
		copy(dst[row*dstStep:][:size], src[row*srcStep:])
	}
}
