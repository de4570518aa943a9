package vulkan_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/vulkan"
)

// This probes the first mode of the first device, so its output depends on the machine.
func Example() {
	devices, err := vulkan.Devices()
	if err != nil {
		log.Fatal(err)
	}
	gpu, err := devices[0].Open()
	if err != nil {
		log.Fatal(err)
	}
	defer gpu.Close()

	ctx, op := context.Background(), gpu.Ops()[0]
	proof, err := gpu.Check(ctx, op)
	if err != nil {
		log.Print(err)
		return
	}
	result, err := probes.ProbeOp(ctx, gpu, op, probes.Options{Verify: probes.DefaultVerify})
	fmt.Println(devices[0].Name, op, proof, result.Verification.Status, err)
}
