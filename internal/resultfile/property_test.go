package resultfile

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// oddUnit is a model whose results may be spoilt.
type oddUnit struct {
	model twin.Model
	spoil func(v mma.Vector, d uint64) uint64
}

func (u oddUnit) Ops() []mma.Op     { return []mma.Op{u.model.Op("odd")} }
func (u oddUnit) Modes() []mma.Mode { return mma.PlainModes(u.Ops()) }

func (u oddUnit) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return u.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

func (u oddUnit) RunOp(ctx context.Context, _ mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	results, err := u.model.RunScaled(ctx, batch)
	for i, d := range results {
		if u.spoil != nil {
			results[i] = u.spoil(batch.Batch.Vector(i), d)
		}
	}
	return results, err
}

func blocksOf(in, out mma.Format, k, size, extraBits int) twin.Model {
	text := "c"
	for p := 0; p < k; p += size {
		text = fmt.Sprintf("(%s %d-%d)", text, p, p+size-1)
	}
	order, _ := twin.ParseOrder(text) // a model with no order does not validate
	return twin.Model{
		In: in, Out: out, Order: order, ExtraBits: extraBits, Alignment: mma.TowardZero, Rounding: mma.TowardZero,
		ResultBits: out.Precision(), Overflow: twin.OverflowInfinity, Zero: twin.ZeroPositive, NaN: out.SignBit() - 1,
	}
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// drawUnit draws a unit in or just outside the family of twins.
func drawUnit(random *rand.Rand) oddUnit {
	in := pick(random, mma.Formats()[2:]...)
	m := blocksOf(in, pick(random, mma.FP32, mma.FP32, mma.FP16), 8, pick(random, 2, 4, 8), pick(random, -10, 0, 1, 2, 9, 24, 40, 64))
	m.Alignment, m.Rounding = pick(random, mma.Roundings()...), pick(random, mma.Roundings()...)
	m.Exact, m.FlushInputs, m.NaN = random.IntN(6) == 0, random.IntN(6) == 0, pick(random, 0, m.NaN)
	if in.Bits() <= 8 && in != mma.E5M2 {
		m.Variant = pick(random, mma.Variant{}, mma.Variant{InB: mma.E5M2}, mma.Variant{Scale: mma.UE8M0, ScaleBlock: 8}, mma.Variant{Sparse: mma.TwoOfFour})
	}
	u, rules := oddUnit{model: m}, m.Staged()
	var calls atomic.Int64
	switch random.IntN(8) {
	case 0:
		rules.Fused.Wrap, rules.Fused.CarryBits = twin.WrapMagnitude, 3
	case 1:
		rules.Fused.Sticky = twin.StickyBelow
	case 2: // NaNs vanish
		u.spoil = func(_ mma.Vector, d uint64) uint64 {
			if m.Out.Decode(d).Class == mma.NaN {
				return 0
			}
			return d
		}
	case 3: // a fault that repeats itself
		u.spoil = func(v mma.Vector, d uint64) uint64 { return d ^ v.C%97/96 }
	case 4: // and one that does not
		u.spoil = func(_ mma.Vector, d uint64) uint64 { return d ^ uint64(calls.Add(1)%53/52) }
	}
	if staged := m.WithRules(rules); staged.Validate() == nil {
		u.model = staged
	}
	return u
}

// Whatever "probe -o" writes can be imported, and once it is stored, it passes "report --recheck".
func TestWhatIsWrittenImportsAndRechecks(t *testing.T) {
	units := []oddUnit{{model: blocksOf(mma.E5M2, mma.FP32, 32, 32, 40)}}
	for seed := range testenv.Size(3, 30) {
		units = append(units, drawUnit(rand.New(rand.NewPCG(uint64(seed), 12))))
	}
	for i, u := range units {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			design, _ := json.Marshal(u.model)
			r, err := probes.ProbeOp(t.Context(), u, u.Ops()[0], probes.Options{Verify: []int{2000, 2000, 2000, 0}[i%4], Seed: uint64(i + 1)})
			if err != nil {
				t.Fatalf("%v\n%s", err, design)
			}
			t.Log(r.Op(), r.Verification.Status, r.Partial != nil)
			f, err := Read(strings.NewReader(written(t, protocol.DeviceResult{Device: protocol.Device{ID: "exec:odd"}, Time: time.Now(), Modes: []probes.Result{r}})))
			if err != nil {
				t.Fatalf("%v\n%s", err, design)
			}
			data, err := protocol.EncodeResult(f.Devices[0])
			if err != nil {
				t.Fatal(err)
			}
			stored, err := protocol.DecodeResult(data)
			if err != nil || len(stored.Modes) != 1 || len(stored.LeftOut) > 0 {
				t.Fatalf("%v, %d modes, left out %v\n%s", err, len(stored.Modes), stored.LeftOut, design)
			}
			// Read has rechecked it, so it is enough that storing changed nothing.
			before, _ := json.Marshal(r)
			if after, _ := json.Marshal(stored.Modes[0]); string(before) != string(after) {
				t.Errorf("the stored result is another\n%s", design)
			}
		})
	}
}
