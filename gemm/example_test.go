package gemm_test

import (
	"context"
	"fmt"
	"log"
	"slices"

	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func open(spec string, filter mma.Filter) *gemm.Twin {
	device, err := gemm.Open(spec)
	if err != nil {
		log.Fatal(err)
	}
	t, err := device.Twin(mma.OpFilter{Filter: filter})
	if err != nil {
		log.Fatal(err)
	}
	return t
}

// The V100 drops two products of 2^−24 beside 1, and the A100 keeps them.
func Example() {
	x := gemm.Of([]float64{1, 0x1p-12, 0x1p-12})
	for _, spec := range []string{"sim:v100", "sim:a100"} {
		device, err := gemm.Open(spec)
		if err != nil {
			log.Fatal(err)
		}
		t, err := device.Twin(mma.OpFilter{Filter: mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: twin.Library}})
		if err != nil {
			log.Fatal(err)
		}
		d, result, err := t.Multiply(context.Background(), x, x, gemm.Options{Exact: true})
		if err != nil {
			log.Fatal(err)
		}
		values, _ := d.Floats()
		fmt.Println(t.Name, values, "is off by", result.Comparison.MaxULPs, "ulp")
	}
	// Output:
	// sim:v100 (simulated) [1] is off by 1 ulp
	// sim:a100 (simulated) [1.0000001192092896] is off by 0 ulp
}

// A split that keeps its sum in bf16 loses what one chain keeps.
func ExampleOptions_plan() {
	a100 := open("sim:a100", mma.Filter{In: mma.BF16, Out: mma.FP32})
	a := gemm.Of(slices.Concat([]float32{1024}, slices.Repeat([]float32{0x1p-5}, 511)))
	b := gemm.Of(slices.Repeat([]float32{1}, 512))
	for _, text := range []string{"cast=bf16", "split(8, tile=64, sum=bf16), cast=bf16"} {
		plan, err := twin.ParsePlan(text)
		if err != nil {
			log.Fatal(err)
		}
		d, _, err := a100.Multiply(context.Background(), a, b, gemm.Options{Plan: &plan})
		if err != nil {
			log.Fatal(err)
		}
		values, _ := d.Floats()
		fmt.Println(values, plan.Describe(512))
	}
	// Output:
	// [1040] one chain; the result is rounded to bf16
	// [1024] 8 chains of 64, added from the left, with the sum stored in bf16 after each; the result is rounded to bf16
}

// A linear layer, whose result goes column by column into memory of the caller's.
func ExampleProduct_Into() {
	x, weight, bias := gemm.Of([]float32{1, 2, 3, 4}, 2, 2), gemm.Of([]float32{1, 0, 0.1, 1}, 2, 2), gemm.Of([]float32{10, 20})
	p, err := open("sim:h100", mma.Filter{In: mma.FP16, Out: mma.FP32}).Prepare(x, weight, gemm.Options{C: bias, TransposeB: true})
	if err != nil {
		log.Fatal(err)
	}
	y := make([]float32, 4)
	d := gemm.Of(y, p.Shape()...)
	d.Strides = []int{1, 2}
	result, err := p.Into(context.Background(), d)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(y)
	fmt.Println(result.Warnings[0])
	// Output:
	// [11 13 22.099976 24.299927]
	// B: rounded 1 of 4 values to the nearest fp16; element [1, 0], 0.10000000149011612, became 0.0999755859375
}
