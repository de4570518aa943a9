//go:build cgo

package main

// #include <stdint.h>
import "C"

import "slices"

// handle is a CUcontext, a CUmodule or a CUfunction. No value is used twice.
type handle = C.uintptr_t

type context struct {
	card        card
	allocations map[uint64][]byte
	modules     map[handle]*module
	events      map[handle]*event
	waits       int
	pending     result // the fault of a launch, which shows at the next call that waits
}

var (
	contexts          = map[handle]*context{}
	stacks            = map[uintptr][]handle{} // of each thread, with its current context last
	lastHandle handle = 0x10000
	lastOpened        = -1 // the position of the card on which a context was last asked for
)

func newHandle() handle {
	lastHandle += 0x100
	return lastHandle
}

// inContext is enter for a call that needs a context to be current on its thread.
func inContext(name string, body func(*context) result) result {
	return initialised(name, func() result {
		stack := stacks[thread()]
		switch {
		case len(stack) == 0 || contexts[stack[len(stack)-1]] == nil:
			return violation(invalidContext, "%s on a thread with no current context", name)
		case poisoned != success:
			return poisoned
		}
		return body(contexts[stack[len(stack)-1]])
	})
}

//export cuCtxCreate_v2
func cuCtxCreate_v2(created *handle, flags C.uint, device C.int) result {
	if code := onDevice("", device, func(c card) result { lastOpened = c.position; return success }); code != success {
		return code
	}
	return onDevice("cuCtxCreate", device, func(c card) result {
		if flags != 4 {
			return violation(invalidValue, "a context that does not use blocking synchronisation keeps a core spinning")
		}
		if poisoned != success {
			return poisoned
		}
		*created = newHandle()
		contexts[*created] = &context{card: c, allocations: map[uint64][]byte{}, modules: map[handle]*module{}, events: map[handle]*event{}}
		stacks[thread()] = append(stacks[thread()], *created)
		record("create %d", c.position)
		return success
	})
}

//export cuCtxDestroy_v2
func cuCtxDestroy_v2(h handle) result {
	return initialised("cuCtxDestroy", func() result {
		c := contexts[h]
		if c == nil {
			return violation(invalidContext, "cuCtxDestroy of an unknown context")
		}
		delete(contexts, h)
		record("destroy %d", c.card.position)
		if code := poisoned; code != success {
			if config.forgiving {
				poisoned = success
			}
			return code
		}
		for _, stack := range stacks {
			if slices.Contains(stack, h) {
				return violation(illegalState, "a destroyed context is still on the stack of a thread")
			}
		}
		if len(c.allocations)+len(c.modules)+len(c.events) > 0 {
			return violation(illegalState, "leaked %d allocations, %d modules and %d events", len(c.allocations), len(c.modules), len(c.events))
		}
		return success
	})
}

//export cuCtxPushCurrent_v2
func cuCtxPushCurrent_v2(h handle) result {
	return initialised("cuCtxPushCurrent", func() result {
		if contexts[h] == nil {
			return violation(invalidContext, "cuCtxPushCurrent of an unknown context")
		}
		stacks[thread()] = append(stacks[thread()], h)
		return success
	})
}

//export cuCtxPopCurrent_v2
func cuCtxPopCurrent_v2(popped *handle) result {
	return initialised("cuCtxPopCurrent", func() result {
		stack := stacks[thread()]
		if len(stack) == 0 {
			return violation(invalidContext, "cuCtxPopCurrent on a thread with no current context")
		}
		*popped, stacks[thread()] = stack[len(stack)-1], stack[:len(stack)-1]
		return success
	})
}

//export cuCtxSynchronize
func cuCtxSynchronize() result { return inContext("cuCtxSynchronize", (*context).wait) }

func (c *context) wait() result {
	c.waits++
	poisoned = c.pending
	return poisoned
}
