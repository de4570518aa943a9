package twin

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// spinning is about the time that the system takes to wake a thread.
const spinning = 50 * time.Microsecond

// parallel does the tasks from 0 to n−1 on that many cores, until one fails or the context ends. Each goroutine calls
// start once, so that it has scratch space of its own. A panic in any of them is raised in the caller's.
func parallel(ctx context.Context, n, cores int, start func() (do func(task int) error, stop func())) error {
	var next atomic.Int64
	var failure atomic.Pointer[error]
	var panicked atomic.Pointer[string]
	work := func() {
		do, stop := start()
		for task := int(next.Add(1)) - 1; task < n && ctx.Err() == nil; task = int(next.Add(1)) - 1 {
			if err := do(task); err != nil {
				failure.CompareAndSwap(nil, new(err))
				next.Store(int64(n))
			}
		}
		stop()
	}
	// The caller waits only for goroutines that have begun, since a busy machine may start one late.
	var working sync.RWMutex
	for range min(n, cores) - 1 {
		go func() {
			if !working.TryRLock() {
				return
			}
			defer working.RUnlock()
			defer func() {
				if cause := recover(); cause != nil {
					panicked.Store(new(fmt.Sprintf("%v\n\n%s", cause, debug.Stack())))
					next.Store(int64(n))
				}
			}()
			work()
		}()
	}
	func() {
		defer func() {
			next.Store(int64(n))
			for begin := time.Now(); !working.TryLock(); {
				if time.Since(begin) > spinning {
					working.Lock()
					return
				}
			}
		}()
		work()
	}()
	if cause := panicked.Load(); cause != nil {
		panic(*cause)
	}
	if err := failure.Load(); err != nil {
		return *err
	}
	return ctx.Err()
}
