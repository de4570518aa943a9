package vulkan

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// timer is time.comp, compiled for one mode.
type timer struct {
	compiled driver.Program
	chains   int // tiles that one workgroup works on side by side
	groups   int
	unrolled int
}

// The tiles of D that a workgroup of time.comp has: the first round's for each chain, and then those that differed.
const (
	maxChains     = 2
	tilesPerGroup = 2 * maxChains
)

// Time runs a load, and looks at the result of every round. It measures by the host's clock, so the time includes one
// submission, and the storing of the results. Vulkan counts no cycles and does not name processors.
func (g *GPU) Time(ctx context.Context, op mma.Op, load mma.Load) (timing mma.Timing, err error) {
	if err := load.Check(op); err != nil {
		return timing, err
	}
	if !g.device.Votes {
		return timing, fmt.Errorf("the driver has no subgroup votes, which the timing shader needs: %w", errors.ErrUnsupported)
	}
	err = g.with(ctx, op, func(p *program) error {
		t, err := g.timer(p, load.Latency)
		if err != nil {
			return err
		}
		chains := p.fillChains(load)
		if timing.Elapsed, err = g.launchTimer(p, t, load.Steps, load.Rounds); err != nil {
			return err
		}
		var tally mma.Tally
		p.collect(&tally, t, g.context.Memory[bindReport], chains[:t.chains*p.m*p.n], int64(load.Rounds))
		timing.Chains, timing.Endings = int64(t.groups*t.chains*p.m*p.n)*int64(load.Rounds), tally.Endings
		return nil
	})
	return timing, err
}

func (g *GPU) timer(p *program, latency bool) (*timer, error) {
	if t := p.timers[latency]; t != nil {
		return t, nil
	}
	t := &timer{chains: maxChains, groups: min(maxGroups, len(p.d.memory)/p.d.size()/tilesPerGroup), unrolled: mma.StepMultiple}
	if g.device.CPU {
		t.groups = min(t.groups, 4*runtime.NumCPU())
	}
	if latency {
		t.chains, t.groups = 1, 1
	}
	var reload uint32
	if p.proof.Emulated { // each step is then a long piece of code
		reload, t.unrolled = 1, 1
	}
	var err error
	t.compiled, err = g.compile("time", p.Op,
		append(p.constants(g.device.Device.SubgroupSize), uint32(t.chains-1), reload, uint32(t.unrolled)))
	if err != nil {
		return nil, err
	}
	p.timers[latency] = t
	return t, nil
}

// fillChains writes the operands that every workgroup reads, and names the chain of each element of the first tiles.
func (l layout) fillChains(load mma.Load) (chains []mma.Chain) {
	n := load.Operands.Len()
	for column := range l.n {
		l.b.put(0, column, 0, load.Operands.Vector(column%n).B...)
	}
	for line := range maxChains * l.m {
		tile, row := line/l.m, line%l.m
		l.a.put(tile, row, 0, load.Operands.Vector(line%n).A...)
		for column := range l.n {
			chain := mma.Chain{A: line % n, B: column % n, C: (line + column) % n}
			l.c.put(tile, row, column, load.Operands.C[chain.C])
			chains = append(chains, chain)
		}
	}
	return chains
}

// launchTimer makes sure that every turn was made: older lavapipes silently leave a shader's loops after 65,535.
func (g *GPU) launchTimer(p *program, t *timer, steps, rounds int) (time.Duration, error) {
	report := g.context.Memory[bindReport]
	clear(report)
	p.prefill(t.groups*tilesPerGroup, sentinels[0])
	elapsed, err := g.context.Run(t.compiled, t.groups, driver.Arguments{uint32(steps), uint32(rounds), 0, math.MaxUint32})
	if err != nil {
		return 0, err
	}
	for group := range t.groups {
		if made, due := binary.LittleEndian.Uint32(report[8*group:]), uint32(steps/t.unrolled)*uint32(rounds); made != due {
			return 0, fmt.Errorf("the driver ended the timing loop after %d of %d turns, so its time means nothing. "+
				`Please report the output of "tcprobe doctor"`, made, due)
		}
	}
	return elapsed, nil
}

// collect adds the endings of a launch. Workgroups that agree with the first in every round are only counted.
func (l layout) collect(tally *mma.Tally, t *timer, report []byte, chains []mma.Chain, rounds int64) {
	differed := func(group int) bool { return binary.LittleEndian.Uint32(report[8*group+4:]) != 0 }
	results := func(group int) []byte { return l.d.tiles(group*tilesPerGroup, group*tilesPerGroup+t.chains) }
	add := func(group int, copies int64) {
		for i, chain := range chains {
			tile, row, column := group*tilesPerGroup+i/(l.m*l.n), i/l.n%l.m, i%l.n
			first, odd := l.d.get(tile, row, column), l.d.get(tile+maxChains, row, column)
			if differed(group) && odd != first {
				tally.Add(chain, first, 1, "")
				tally.Add(chain, odd, 1, "")
			} else {
				tally.Add(chain, first, copies*rounds, "")
			}
		}
	}
	alike := int64(1)
	for group := 1; group < t.groups; group++ {
		if !differed(0) && !differed(group) && bytes.Equal(results(group), results(0)) {
			alike++
		} else {
			add(group, 1)
		}
	}
	add(0, alike)
}
