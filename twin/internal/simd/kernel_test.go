package simd

import (
	"slices"
	"testing"
)

func TestALoopMovesOnAndStaysWithinItsArrays(t *testing.T) {
	for _, set := range Available() {
		c := set.NewCode(false)
		n := c.Lanes()
		c.Steps[Sums], c.Steps[Left] = n, 1
		c.Store(Sums, 0, c.Do(SubInt, c.Do(AddInt, c.Broadcast(Left, 0), c.Constant(100)), c.Load(Right, 0)))
		k, err := set.Compile(c)
		if err != nil {
			t.Fatal(err)
		}
		runner, sums, ones := NewRunner[uint32](k), make([]uint32, 2*n), slices.Repeat([]uint32{1}, n)
		runner.Run(sums, []uint32{5, 7, 9}, ones, 2)
		if sums[0] != 104 || sums[2*n-1] != 106 {
			t.Errorf("%s gave %v", set.Name, sums)
		}
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("%s ran past the sums", set.Name)
				}
			}()
			runner.Run(sums, []uint32{5, 7, 9}, ones, 3)
		}()
	}
}
