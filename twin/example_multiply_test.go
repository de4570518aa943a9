package twin_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// The V100 keeps no bit below 2^-23 beside a term of 1, and the A100 keeps one.
func ExampleModel_Multiply() {
	a, b := twin.NewMatrix(mma.FP16, 1, 3), twin.NewMatrix(mma.FP16, 3, 1)
	for i, x := range []float64{1, 0x1p-12, 0x1p-12} {
		a.SetFloats(0, i, []float64{x})
		b.SetFloats(i, 0, []float64{x})
	}
	for _, id := range []string{"v100", "a100"} {
		gpu, err := twin.Lookup(id)
		if err != nil {
			log.Fatal(err)
		}
		entry, _ := gpu.Entry(mma.Mode{Instruction: "wmma.m16n16k16", In: mma.FP16, Out: mma.FP32, K: 16})
		d := twin.NewMatrix(mma.FP32, 1, 1)
		if err := entry.Model.Multiply(context.Background(), d, a, b, twin.Matrix{}, nil); err != nil {
			log.Fatal(err)
		}
		fmt.Println(gpu.Name, mma.FP32.Hex(d.At(0, 0)))
	}
	// Output:
	// V100 0x3f800000
	// A100 0x3f800001
}
