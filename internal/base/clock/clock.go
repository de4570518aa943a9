// Package clock is the time of day, wherever the fleet stores it or sends it. Go reads the system's clock without the
// C library, so a test of real processes has no other way to make one of them jump.
package clock

import (
	"os"
	"time"
)

// shiftVariable is set by the linker, and only for tests. That environment variable names a file with a duration.
var shiftVariable string

// Now returns the time of day.
func Now() time.Time {
	if shiftVariable == "" {
		return time.Now()
	}
	text, _ := os.ReadFile(os.Getenv(shiftVariable))
	shift, _ := time.ParseDuration(string(text))
	return time.Now().Add(shift)
}
