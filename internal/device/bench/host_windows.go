package bench

import (
	"time"

	"golang.org/x/sys/windows"
)

// othersCompute is not set here, where [mma.Reading.Others] also counts each program that has a window.
var othersCompute = false

// ProcessTime is the processor time that this process has used.
func ProcessTime() time.Duration {
	var created, ended, kernel, user windows.Filetime
	_ = windows.GetProcessTimes(windows.CurrentProcess(), &created, &ended, &kernel, &user) // which needs no right on oneself
	ticks := func(t windows.Filetime) time.Duration {
		return time.Duration(t.HighDateTime)<<32 | time.Duration(t.LowDateTime)
	}
	return 100 * (ticks(kernel) + ticks(user))
}
