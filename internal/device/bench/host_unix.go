//go:build unix

package bench

import (
	"syscall"
	"time"
)

// othersCompute is set where [mma.Reading.Others] counts only programs that compute. It is a variable for the tests.
var othersCompute = true

// ProcessTime is the processor time that this process has used.
func ProcessTime() time.Duration {
	var use syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &use) // which fails only for bad arguments
	return time.Duration(use.Utime.Nano() + use.Stime.Nano())
}
