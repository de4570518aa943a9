package cpu

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// pin keeps the calling goroutine on one processor for the rest of its life, if each of the threads can have its
// own, and names the place.
func pin(thread, threads int) string {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) == nil && allowed.Count() == threads {
		for cpu, rank := 0, 0; ; cpu++ {
			if !allowed.IsSet(cpu) {
				continue
			}
			if rank++; rank <= thread {
				continue
			}
			runtime.LockOSThread() // never unlocked, so the thread ends with the goroutine
			allowed.Zero()
			if allowed.Set(cpu); unix.SchedSetaffinity(0, &allowed) == nil {
				return fmt.Sprint("CPU ", cpu)
			}
			break
		}
	}
	return fmt.Sprint("thread ", thread)
}
