//go:build cgo

package main

import "C"

// worked is the scripted clock: the seconds for which kernels have run. Only a launch moves it.
var worked float64

type event struct {
	time     float64
	recorded bool
	waits    int // of its context, when it was recorded
}

//export cuEventCreate
func cuEventCreate(created *handle, flags C.uint) result {
	return inContext("cuEventCreate", func(c *context) result {
		if flags&2 != 0 {
			return violation(invalidValue, "an event that keeps no time")
		}
		*created = newHandle()
		c.events[*created] = &event{}
		return success
	})
}

func onEvent(name string, h handle, body func(*context, *event) result) result {
	return inContext(name, func(c *context) result {
		if c.events[h] == nil {
			return violation(invalidHandle, "%s: the handle is not of the current context", name)
		}
		return body(c, c.events[h])
	})
}

//export cuEventRecord
func cuEventRecord(h, stream handle) result {
	return onEvent("cuEventRecord", h, func(c *context, e *event) result {
		if stream != 0 {
			return violation(invalidHandle, "an event outside the default stream")
		}
		*e = event{worked, true, c.waits}
		return success
	})
}

//export cuEventElapsedTime
func cuEventElapsedTime(milliseconds *C.float, from, to handle) result {
	return onEvent("cuEventElapsedTime", from, func(c *context, start *event) result {
		end := c.events[to]
		if end == nil || !start.recorded || !end.recorded || end.waits == c.waits {
			return violation(notReady, "cuEventElapsedTime before both events were recorded and waited for")
		}
		*milliseconds = C.float(1000 * (end.time - start.time))
		return success
	})
}

//export cuEventDestroy_v2
func cuEventDestroy_v2(h handle) result {
	return onEvent("cuEventDestroy", h, func(c *context, _ *event) result {
		delete(c.events, h)
		return success
	})
}
