// Package cudatest builds and drives a test double of NVIDIA's driver: a real shared library, which the product
// loads as it would load the driver. The double interprets the PTX that it is given, and adds with a twin.
//
// With no settings it is one idle "NVIDIA GeForce RTX 3060 (test double)" on driver 580. Each process reads its
// settings once, from the variable TCPROBE_DOUBLE or, if that holds @PATH, from a file. Spaces separate them:
//
//	cards=A,B       gtx1080, v100, t4, gtx1660, a100, rtx3060, ada1000, rtx4090, h100, b200, b300, rtx5090, gb10, or none: cards=
//	sms=N           every card has N SMs; fewer make it faster
//	driver=N        410, 418, 440, 470, 535, 550, 555, 570, 575, 580 or 590
//	fault=CALL:WHAT a function such as cuInit or nvmlInit gives an error code, or does "crash" or "hang";
//	                with @N at the end, from its Nth call on
//	reject=TEXT     the compiler refuses each kernel that holds this text
//	trip=TEXT       each kernel that holds this text faults when it runs, with a sticky error
//	stuck           no tcgen05.mma ever completes
//	dead-sm=N       this SM flips the last bit of every result
//	bad-sm=N        the same, but it gets whole numbers right
//	late-sm=N after=S  this SM flips a high bit in one result of 997, once kernels have run for S scripted seconds
//	late-out=F      it does so only to results of this format
//	busy=N free=N   the load in per cent, and the free memory in megabytes
//	only=N          the settings from fault to free apply only to the card at this position
//	others=N        so many other processes compute on the card; with a load, at least one does
//	warming=N       the first N readings of the load after NVML starts are 100%, as while it initialises a card
//	bursts=N        every third reading of the load is N%
//	cycles=N mhz=N  the scripted clock: a matrix instruction holds its SM for N clocks (32), of N MHz (1500), and
//	                nothing else takes time; a launch of over 2 s is a violation
//	heat=N          the card starts at 40 °C, and gains N in each scripted minute; it slows down at 95
//	throttle=N      NVML's mask of the reasons for a lowered clock
//	mig             each card is one MIG instance
//	chatty          it writes to standard output
//	forgiving       a sticky error ends with its context, not with the process
//	log=PATH        it appends a line for each event: the process's ID, and then init, create, launch, destroy,
//	                fault or violation, with details
package cudatest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// Build compiles the double into dir. For "linux" that makes libcuda.so.1 and libnvidia-ml.so.1, which a process
// finds through LD_LIBRARY_PATH. For "windows" it makes nvcuda.dll and nvml.dll with mingw, which belong in System32.
func Build(dir, goos string) error {
	driver, management := "libcuda.so.1", "libnvidia-ml.so.1"
	env := append(os.Environ(), "CGO_ENABLED=1", "GOOS="+goos)
	if goos == "windows" {
		driver, management = "nvcuda.dll", "nvml.dll"
		env = append(env, "GOARCH=amd64", "CC=x86_64-w64-mingw32-gcc")
	}
	driver, management = filepath.Join(dir, driver), filepath.Join(dir, management)
	_, file, _, _ := runtime.Caller(0)
	cmd := exec.Command("go", "build", "-buildmode=c-shared", "-buildvcs=false", "-ldflags=-s -w", "-o", driver, "./double")
	cmd.Dir, cmd.Env = filepath.Dir(file), env
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building the driver's test double: %w\n%s", err, out)
	}
	return os.Link(driver, management)
}
