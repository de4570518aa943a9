//go:build !windows

package clock

import "time"

var origin = time.Now()

func counter() time.Duration { return time.Since(origin) }
