package cpu

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/mma"
)

// registers holds what a spinner loads before its loop, and what it stores after. The assembly knows these offsets.
type registers struct {
	a, b [1024]byte
	c, d [4096]byte
}

// spinner runs chains of the widest form of an instruction, with every operand in a register.
type spinner struct {
	// all runs so many steps on each of its accumulators, and one on the first alone.
	all, one     func(r *registers, steps int)
	accumulators int
	// An accumulator has so many results. If side is set, they are a square of each a with each b; otherwise each has
	// its own a and b.
	results, side int
	// pairs is set if b is laid out as AMX needs: a row for each two neighbouring products.
	pairs bool
}

// Time implements [mma.Timer], on every core.
func (u *Unit) Time(ctx context.Context, op mma.Op, load mma.Load) (mma.Timing, error) {
	s, known := spinnerOf(op.Mode)
	if _, err := u.find(op.Mode); err != nil || !known || !op.Plain() {
		return mma.Timing{}, fmt.Errorf("the CPU %s cannot time %v: %w", u.name, op, errors.ErrUnsupported)
	}
	if err := load.Check(op); err != nil {
		return mma.Timing{}, err
	}
	threads, run := runtime.GOMAXPROCS(0), s.all
	if load.Latency {
		threads, run, s.accumulators = 1, s.one, 1
	}
	first, chains := s.load(op, load.Operands)
	size := op.Out.Bits() / 8

	var ready, done sync.WaitGroup
	start, places, outcomes := make(chan struct{}), make([]string, threads), make([][]outcome, threads)
	for thread := range threads {
		ready.Add(1)
		done.Go(func() {
			places[thread] = pin(thread, threads)
			r := *first
			ready.Done()
			<-start
			outcomes[thread] = spin(ctx, load.Rounds, r.d[:len(chains)*size], func() { run(&r, load.Steps) })
		})
	}
	ready.Wait()
	watch := clock.Stopwatch()
	close(start)
	done.Wait()
	elapsed := watch()

	var tally mma.Tally
	for thread, list := range outcomes {
		for _, o := range list {
			for i, c := range chains {
				tally.Add(c, get(o.d[i*size:][:size]), o.rounds, places[thread])
			}
		}
	}
	count := int64(threads) * int64(load.Rounds) * int64(len(chains))
	return mma.Timing{Elapsed: elapsed, Chains: count, Places: tally.Places, Endings: tally.Endings}, ctx.Err()
}

// outcome is what so many rounds in a row gave.
type outcome struct {
	d      []byte
	rounds int64
}

// spin runs the rounds, each of which leaves its results in d. It stops looking after many changes.
func spin(ctx context.Context, rounds int, d []byte, round func()) (outcomes []outcome) {
	const maxOutcomes, roundsPerLook = 256, 256
	for i := 0; i < rounds && (i%roundsPerLook != 0 || ctx.Err() == nil); i++ {
		round()
		switch last := len(outcomes) - 1; {
		case last >= 0 && bytes.Equal(outcomes[last].d, d):
			outcomes[last].rounds++
		case len(outcomes) < maxOutcomes:
			outcomes = append(outcomes, outcome{bytes.Clone(d), 1})
		}
	}
	return outcomes
}

// load fills the registers from the operands, and returns the chain of each result.
func (s spinner) load(op mma.Op, operands mma.ScaledBatch) (*registers, []mma.Chain) {
	r, chains := new(registers), make([]mma.Chain, s.accumulators*s.results)
	n, in, out := operands.Len(), op.In.Bits()/8, op.Out.Bits()/8
	for at := range chains {
		row, column := at%s.results, at%s.results
		if s.side != 0 {
			row, column = row/s.side, column%s.side
		}
		c := mma.Chain{A: row % n, B: column % n, C: at % n}
		for p := range op.K {
			inB := column*op.K + p
			if s.pairs {
				inB = (p/2*s.side+column)*2 + p%2
			}
			put(r.a[(row*op.K+p)*in:][:in], operands.A[c.A*op.K+p])
			put(r.b[inB*in:][:in], operands.B[c.B*op.K+p])
		}
		put(r.c[at*out:][:out], operands.C[c.C])
		chains[at] = c
	}
	return r, chains
}

func put(to []byte, pattern uint64) {
	for i := range to {
		to[i] = byte(pattern >> (8 * i))
	}
}

func get(from []byte) (pattern uint64) {
	for i, b := range from {
		pattern |= uint64(b) << (8 * i)
	}
	return pattern
}
