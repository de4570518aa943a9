package mma_test

import (
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func TestOnlyZerosAreFreeInASparseGroup(t *testing.T) {
	for _, f := range mma.Formats() {
		for bit := range f.Bits() {
			for _, pattern := range []uint64{0, 1 << bit, 1<<bit | f.SignBit()} {
				free := mma.OneOfTwo.Breach(f, []uint64{pattern, f.Largest()}) < 0
				if zero := f.Decode(pattern).Class == mma.Zero; free != zero {
					t.Errorf("%v: %#x is zero: %v, but takes no room: %v", f, pattern, zero, free)
				}
			}
		}
	}
}
