package device

import (
	"slices"
	"strconv"

	"github.com/tcprobe/tcprobe/internal/device/bench"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// turns shares the time of a soak among its modes. One that cannot be timed leaves its share to those after it.
type turns struct {
	BenchRequest
	all     int
	waiting []mma.Op
}

// turn is the soak of one mode.
type turn struct {
	bench.SoakOptions
	done []protocol.Benchmark // the turns before it
}

func (r BenchRequest) turnsOf(ops []mma.Op) *turns {
	over := func(op mma.Op) bool {
		return slices.ContainsFunc(r.Earlier, func(m protocol.Benchmark) bool {
			return m.Op() == op && (m.Reason != "" && !m.Failed || m.Soak != nil && m.Soak.Stopped == "")
		})
	}
	return &turns{r, len(ops), slices.DeleteFunc(slices.Clone(ops), over)}
}

// next returns the turn of a mode, unless that ended before the soak was interrupted.
func (t *turns) next(op mma.Op, done []protocol.Benchmark) (_ turn, due bool) {
	o := bench.SoakOptions{Bench: t.Bench}
	if !t.EachMode {
		return turn{o, done}, true
	}
	if len(t.waiting) == 0 || t.waiting[0] != op {
		return turn{}, false
	}
	had := lastedMs(slices.DeleteFunc(slices.Clone(t.Earlier), func(m protocol.Benchmark) bool { return m.Op() != op }))
	share := (t.SoakMs - lastedMs(done) + had) / int64(len(t.waiting))
	o.SoakMs, o.Turns, t.waiting = max(share-had, protocol.MinSoak.Milliseconds()), t.all, t.waiting[1:]
	return turn{o, done}, true
}

// noteMissed tells in the last soak of the modes that will now get none. After an interruption they may yet.
func (t *turns) noteMissed(last *protocol.Benchmark) {
	if t.EachMode && len(t.waiting) > 0 && last.Soak.Stopped != bench.Interrupted {
		last.Notes = append(last.Notes, "modes that had no turn, since the soak ended here: "+strconv.Itoa(len(t.waiting)))
	}
}

func lastedMs(soaks []protocol.Benchmark) (sum int64) {
	for _, m := range soaks {
		if m.Soak != nil {
			sum += m.Soak.LastedMs
		}
	}
	return sum
}
