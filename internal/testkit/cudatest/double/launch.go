//go:build cgo

package main

import "C"

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest/ptx"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

var launches int

//export cuLaunchKernel
func cuLaunchKernel(function handle, gx, gy, gz, bx, by, bz, shared C.uint, stream handle, parameters **uint64, extra unsafe.Pointer) result {
	return onModule("cuLaunchKernel", function-functionOffset, func(c *context, m *module) result {
		if gx == 0 || bx == 0 || bx > 1024 || gy*gz*by*bz != 1 || shared != 0 || stream != 0 || parameters == nil || extra != nil {
			return violation(invalidValue, "a launch must be one-dimensional, on the default stream, with plain parameters")
		}
		if config.trip != "" && strings.Contains(m.text, config.trip) && config.affects(c.card.position) {
			record("fault trip")
			c.pending = illegalInstruction
			return success
		}
		l := ptx.Launch{Blocks: int(gx), Threads: int(bx), Memory: c.memory(), Cycles: uint64(config.cycles), Stuck: config.stuck}
		for _, p := range unsafe.Slice(parameters, len(m.Parameters)) {
			l.Arguments = append(l.Arguments, *p)
		}
		c.pending = c.run(m, l)
		return success
	})
}

// longestLaunch is what Windows allows, in seconds of the scripted clock.
const longestLaunch = 2

// run carries out a launch, and moves the scripted clock by the time of the SM that had most to do.
func (c *context) run(m *module, l ptx.Launch) result {
	launches++
	used := map[int]*ptx.SM{}
	// The clocks of the SMs are far apart, and past 32 bits.
	start := func(sm int) uint64 { return uint64(sm+1) << 33 }
	l.SM = func(block int) *ptx.SM {
		sm := (block + 5*launches) % c.card.sms // blocks are dealt out in turn, but not from the same SM each time
		if used[sm] == nil {
			used[sm] = &ptx.SM{Number: sm, Clock: start(sm), Spoil: c.spoiler(sm)}
		}
		return used[sm]
	}
	var last mma.Op
	l.Unit = func(op mma.Op) (func(mma.ScaledVector) uint64, error) {
		last = op
		return c.card.unit(op)
	}
	err := m.Run(l)
	record("launch %v on %d SMs", last, len(used))
	var seconds float64
	for _, sm := range used {
		seconds = max(seconds, float64(sm.Clock-start(sm.Number))/1e6/float64(config.mhz))
	}
	if worked += seconds; seconds > longestLaunch {
		err = fmt.Errorf("%w: it took %.1f s", ptx.ErrHang, seconds)
	}
	if err == nil {
		return success
	}
	if !config.stuck || !errors.Is(err, ptx.ErrTrap) {
		record("violation %v", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	for fault, code := range map[error]result{
		ptx.ErrAddress: illegalAddress, ptx.ErrMisaligned: misalignedAddress, ptx.ErrLeak: tensorMemoryLeak, ptx.ErrHang: launchTimeout,
	} {
		if errors.Is(err, fault) {
			return code
		}
	}
	return launchFailed
}

var twins = map[string]twin.GPU{}

func (c card) unit(op mma.Op) (func(mma.ScaledVector) uint64, error) {
	if _, known := twins[c.twin]; !known {
		twins[c.twin], _ = twin.Lookup(c.twin)
	}
	entry, known := twins[c.twin].EntryOp(op)
	if !known {
		return nil, fmt.Errorf("the twin %s has no mode %v", c.twin, op)
	}
	for _, older := range twins[c.twin].ByDriver {
		if older.Op() == op && config.driver <= 560 {
			entry = older.Entry
		}
	}
	return entry.Model.DotScaled, nil
}

// lateEvery is how rarely an SM errs once it has been under load for long.
const lateEvery = 997

var lateResults int

// spoiler returns what a faulty SM does to its results. A bad SM spares whole numbers, and so passes a self-check.
func (c *context) spoiler(sm int) func(mma.Format, uint64) uint64 {
	switch {
	case !config.affects(c.card.position):
	case sm == config.deadSM:
		return func(_ mma.Format, d uint64) uint64 { return d ^ 1 }
	case sm == config.badSM:
		return func(f mma.Format, d uint64) uint64 {
			if x := f.Float(d); x == math.Trunc(x) {
				return d
			}
			return d ^ 1
		}
	case sm == config.lateSM && worked >= float64(config.after):
		return func(f mma.Format, d uint64) uint64 {
			if lateResults++; lateResults%lateEvery == 0 && (config.lateOut == "" || config.lateOut == f.String()) {
				d ^= 1 << (f.Precision() - 2)
			}
			return d
		}
	}
	return nil
}
