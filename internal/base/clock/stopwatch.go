package clock

import "time"

// Stopwatch starts to time something, and returns a way to read the time since. It can tell microseconds on Windows too,
// where [time.Now] moves in ticks of up to 15.6 ms.
func Stopwatch() (elapsed func() time.Duration) {
	start := counter()
	return func() time.Duration { return counter() - start }
}
