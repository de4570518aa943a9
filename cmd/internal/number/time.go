package number

import (
	"fmt"
	"strings"
	"time"
)

// Duration writes a length of time as the flags take it, to the second: "90s" is "1m30s", and "36h" is "1d12h".
func Duration(d time.Duration) string {
	var b strings.Builder
	left := int64(d.Round(time.Second).Seconds())
	for i, unit := range []int64{86400, 3600, 60, 1} {
		if n := left / unit; n > 0 || unit == 1 && b.Len() == 0 {
			fmt.Fprintf(&b, "%d%c", n, "dhms"[i])
		}
		left %= unit
	}
	return b.String()
}

// Skew describes one clock less another, such as "2h ahead of" or "5m behind".
func Skew(offset time.Duration) string {
	if offset.Abs() >= 10*time.Minute { // the seconds would differ from one reading to the next
		offset = offset.Round(time.Minute)
	}
	if offset < 0 {
		return Duration(offset.Abs()) + " behind"
	}
	return Duration(offset) + " ahead of"
}
