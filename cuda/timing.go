package cuda

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
	"github.com/tcprobe/tcprobe/mma"
)

// longestLaunch is half of the time after which Windows resets a GPU.
const longestLaunch = time.Second

// timer is a program's kernel for throughput, or that for latency.
type timer struct {
	loaded
	stepSeconds float64 // the least that one step has taken
}

// Time runs a load on every SM, or for latency on one warp or block. The two events around the launch give its time,
// and each SM's own clock its cycles. The kernel looks at the end of every chain in every round.
//
// It refuses a load that would take over a second at the best speed seen so far, which errs on the safe side until
// launches are long enough to hide their overhead.
func (g *GPU) Time(ctx context.Context, op mma.Op, load mma.Load) (timing mma.Timing, err error) {
	err = g.with(ctx, op, func(p *program) error {
		if err := load.Check(op); err != nil {
			return err
		}
		if p.Lowered(g.device.capability()) {
			return fmt.Errorf("%v is not one instruction on this GPU, and the assembler would lift its products out of the loop: %w",
				op, errors.ErrUnsupported)
		}
		t := &p.throughput
		if load.Latency {
			t = &p.latency
		}
		text := func() string { return p.TimingPTX(p.build, load.Latency) }
		if err := t.ready(text, func() (string, error) { return g.checkTimer(p, t, load.Latency) }); err != nil {
			return err
		}
		if seconds := t.stepSeconds * float64(load.Steps) * float64(load.Rounds); seconds > longestLaunch.Seconds() {
			return fmt.Errorf("%d rounds of %v may hold the GPU for %.1f s, and the limit is %v: raise the rounds from 1, and less far",
				load.Rounds, op, seconds, longestLaunch)
		}
		timing, err = g.time(p, t, load)
		return err
	})
	return timing, err
}

func (g *GPU) time(p *program, t *timer, load mma.Load) (timing mma.Timing, err error) {
	groups, copies := g.groupsForAllSMs(p), p.Copies()
	if load.Latency {
		groups, copies = 1, 1
	}
	l := g.memory.newLaunch(p, groups, true)
	l.fill(0, load.Operands)
	l.repeat(1)
	if timing.Elapsed, err = g.memory.run(t.module, l, driver.Address(load.Steps), driver.Address(load.Rounds), 0); err != nil {
		return mma.Timing{}, err
	}
	if each := timing.Elapsed.Seconds() / float64(load.Steps) / float64(load.Rounds); t.stepSeconds == 0 || each < t.stepSeconds {
		t.stepSeconds = each
	}
	runs := int64(copies) * int64(load.Rounds)
	tally := l.tally(load.Operands.Len(), runs)
	timing.Cycles, timing.Chains = l.cycles(), runs*int64(groups*len(l.d.Offsets))
	timing.Places, timing.Endings = tally.Places, tally.Endings
	return timing, nil
}

// cycles is the mean of each SM's clocks, from when its first group began to when its last ended.
func (l *launch) cycles() float64 {
	spans := map[uint32][2]uint64{}
	for group := range l.groups {
		clocks := l.clocks.of(group)
		before, after := binary.LittleEndian.Uint64(clocks), binary.LittleEndian.Uint64(clocks[8:])
		if span, seen := spans[l.sm(group)]; seen {
			before, after = min(before, span[0]), max(after, span[1])
		}
		spans[l.sm(group)] = [2]uint64{before, after}
	}
	var sum uint64
	for _, span := range spans {
		sum += span[1] - span[0]
	}
	return float64(sum) / float64(len(spans))
}

// tally gathers the endings of a launch on n vectors, in which each element of a group stands for so many chains.
func (l *launch) tally(n int, runs int64) (tally mma.Tally) {
	// As a rule all the groups of an SM end alike, and one pass over the elements serves them all.
	type outcome struct {
		sm        uint32
		low, high string
	}
	alike := map[outcome]int64{}
	of := func(group int) outcome { return outcome{l.sm(group), string(l.d.of(group)), string(l.high.of(group))} }
	for group := range l.groups {
		alike[of(group)]++
	}
	for group := range l.groups {
		o := of(group)
		count, place := alike[o], smName(o.sm)
		delete(alike, o)
		// Where runs disagreed, all that is known is that the least and the greatest pattern each came out once.
		agreed := bytes.Equal(l.d.of(group), l.high.of(group))
		if agreed {
			count *= runs
		}
		for i := 0; count > 0 && i < len(l.d.Offsets); i++ {
			low, high := l.d.get(group, i/l.N, i%l.N), l.high.get(group, i/l.N, i%l.N)
			if tally.Add(l.chain(i, n), low, count, place); high != low {
				tally.Add(l.chain(i, n), high, count, place)
			}
		}
	}
	return tally
}

// checkTimer is the self-check of a timing kernel. It leaves a fault of a few SMs for the caller of Time to find.
func (g *GPU) checkTimer(p *program, t *timer, latency bool) (fault string, err error) {
	operands := exactBatch(p.Op, 2*p.N, 1, rand.New(rand.NewPCG(3, 4)))
	load := mma.Load{Operands: operands, Steps: mma.StepMultiple, Rounds: 1, Latency: latency}
	timing, err := g.time(p, t, load)
	wrong, product := map[int]bool{}, exactProducts(p.Op, operands)
	for _, e := range timing.Endings {
		if got, want := p.Out.Float(e.D), p.Out.Float(operands.C[e.C])+float64(load.Steps)*product(e.Chain); got != want {
			fault = fmt.Sprintf("its timing kernel failed the self-check: a chain of small whole numbers came out as %v, not %v. %s", got, want, reportKernel)
			for _, place := range e.Places {
				wrong[place] = true
			}
		}
	}
	if 2*len(wrong) <= len(timing.Places) {
		fault = ""
	}
	return fault, err
}

// Read gives the GPU's clocks, power, temperature and throttle reasons, as far as NVIDIA's management library has them.
func (g *GPU) Read(ctx context.Context) (r mma.Reading, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.usable(ctx); err != nil {
		return r, err
	}
	if g.sensors == nil {
		if g.sensors, err = driver.OpenSensors(g.device.PCI); err != nil {
			return r, fmt.Errorf("%w: %w", err, errors.ErrUnsupported)
		}
	}
	return g.sensors.Read(), nil
}
