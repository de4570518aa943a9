package vulkan

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// modelled is a program that a twin computes. It reads and writes the memory as seen says.
func modelled(t tile, model twin.Model, seen func(*layout), wire func(row, column, k int) (int, int, int)) *program {
	var memory [driver.Bindings][]byte
	for i := range memory {
		memory[i] = make([]byte, 64<<10)
	}
	p := &program{layout: newLayout(t, memory)}
	l := p.layout
	if seen != nil {
		seen(&l)
	}
	p.launch = func(tiles int) error {
		for i := range tiles * t.m * t.n {
			tile, row, column := i/(t.m*t.n), i/t.n%t.m, i%t.n
			v := mma.Vector{C: l.c.get(tile, row, column)}
			for k := range t.K {
				r, c, kb := row, column, k
				if wire != nil {
					r, c, kb = wire(row, column, k)
				}
				v.A, v.B = append(v.A, l.a.get(tile, r, k)), append(v.B, l.b.get(tile, c, kb))
			}
			l.d.put(tile, row, column, model.Dot(v))
		}
		return nil
	}
	return p
}

func TestSelfCheckAcceptsEveryKnownUnit(t *testing.T) {
	tried := 0
	for _, id := range []string{"w7900", "r9700", "ada1000"} {
		for _, e := range must(twin.Lookup(id)).All() {
			if op := e.Op(); op.Sparse == 0 && module("dot", op) != nil {
				tried++
				if fault, err := modelled(tile{op, 16, 8}, e.Model, nil, nil).selfCheck(); fault != "" || err != nil {
					t.Errorf("%s %v %s, %v", id, op, fault, err)
				}
			}
		}
	}
	if tried < 20 {
		t.Errorf("only %d modes were tried", tried)
	}
}

func rdna3(out mma.Format) (mma.Op, twin.Model) {
	mode := mma.Mode{Instruction: "wmma.m16n16k16", In: mma.BF16, Out: out, K: 16}
	e, _ := must(twin.Lookup("w7900")).Entry(mode)
	return mma.Op{Mode: mode}, e.Model
}

func TestSelfCheckCatchesWrongPairings(t *testing.T) {
	for _, out := range []mma.Format{mma.FP32, mma.BF16} {
		op, model := rdna3(out)
		square := tile{op, 16, 16}
		for name, p := range map[string]*program{
			"one row":    modelled(square, model, nil, func(r, c, k int) (int, int, int) { return max(r, 1), c, k }),
			"one column": modelled(square, model, nil, func(r, c, k int) (int, int, int) { return r, min(c, 14), k }),
			"transposed": modelled(square, model, nil, func(r, c, k int) (int, int, int) { return c, r, k }),
			"one k of one output": modelled(square, model, nil, func(r, c, k int) (int, int, int) {
				if r == 5 && c == 9 && k == 3 {
					k++
				}
				return r, c, k
			}),
			"the stride of c": modelled(square, model, func(l *layout) { l.c.stride += 16 }, nil),
		} {
			if fault, _ := p.selfCheck(); !strings.Contains(fault, "failed its self-check") {
				t.Errorf("%v: a fault in %s went unnoticed", op, name)
			}
		}
	}
}

func randomBatch(op mma.Op, n int) mma.ScaledBatch {
	random, batch := rand.New(rand.NewPCG(3, 4)), mma.Batch{K: op.K}
	draw := func(f mma.Format) uint64 {
		bits, _ := f.Round(random.NormFloat64())
		return bits
	}
	for range n {
		for range op.K {
			batch.A, batch.B = append(batch.A, draw(op.In)), append(batch.B, draw(op.B()))
		}
		batch.C = append(batch.C, draw(op.Out))
	}
	return mma.ScaledBatch{Batch: batch}
}

func TestBatchesUseEveryPositionOfEveryShape(t *testing.T) {
	op, model := rdna3(mma.BF16)
	for _, shape := range []tile{{op, 16, 16}, {op, 16, 8}, {op, 8, 16}, {op, 1, 4}} {
		used := map[[2]int]bool{}
		for i := range shape.m * shape.n {
			_, row, column := shape.place(5*shape.diagonal() + i)
			used[[2]int{row, column}] = true
		}
		if len(used) != shape.m*shape.n {
			t.Errorf("%d×%d: %d positions are used", shape.m, shape.n, len(used))
		}
		p, batch := modelled(shape, model, nil, nil), randomBatch(op, 101).Batch
		p.a.memory = p.a.tiles(0, 3)                            // so that it takes several launches
		batch.Append(mma.Vector{C: p.prefill(1, sentinels[0])}) // a true result that looks unwritten
		if got, err := p.run(t.Context(), batch); err != nil || !slices.Equal(got, must(model.Run(t.Context(), batch))) {
			t.Errorf("%d×%d: wrong results, or the error %v", shape.m, shape.n, err)
		}
		p.launch = func(int) error { return nil }
		if _, err := p.run(t.Context(), batch); !errors.Is(err, errUnwritten) {
			t.Errorf("a launch that did nothing gave %v", err)
		}
	}
}
