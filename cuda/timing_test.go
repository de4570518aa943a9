package cuda

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// wrongEndings lists the endings that the twin does not give, and counts the chains that are known to be right.
func wrongEndings(id string, op mma.Op, load mma.Load, timing mma.Timing) (wrong []mma.Ending, right int64) {
	entry, _ := must(twin.Lookup(id)).EntryOp(op)
	for _, e := range timing.Endings {
		v := load.Vector(e.Chain)
		for range load.Steps {
			v.C = entry.Model.DotScaled(v)
		}
		if v.C == e.D {
			right += e.Count
		} else {
			wrong = append(wrong, e)
		}
	}
	return wrong, right
}

// On the scripted clock an instruction holds its SM for 600 clocks of 1200 MHz, which fixes every figure.
func TestTimingGivesTheTwinsBitsAndTheScriptedFigures(t *testing.T) {
	for card, families := range map[string]string{"rtx5090": "wmma mma mma.sp", "h100": "wgmma", "b200": "tcgen05"} {
		cudatest.Inside(t, card, "sms=2 cycles=600 mhz=1200 cards="+card, func(t *testing.T, _ *cudatest.Double) {
			g, seen := openFirst(t), map[string]bool{}
			for _, op := range telling(g.Ops()) {
				p, sort := g.programs[op], op.Family()
				if testenv.Slow() {
					sort = fmt.Sprint(op.Family(), op.Out, op.Scale == mma.UE4M3)
				}
				if seen[sort] || p.Lowered(g.device.capability()) || !slices.Contains(strings.Fields(families), op.Family()) {
					continue
				}
				seen[sort] = true
				for _, latency := range []bool{false, true} {
					load := mma.Load{Operands: randomBatch(op, 3), Steps: 16, Rounds: 2, Latency: latency}
					if latency {
						load.Steps *= 2
					}
					timing := must(g.Time(t.Context(), op, load))
					if wrong, right := wrongEndings(card, op, load, timing); wrong != nil || right != timing.Chains {
						t.Errorf("%v: %d of %d chains are right, and these are wrong: %v", op, right, timing.Chains, wrong)
					}
					elements, places := p.M*p.N, 2
					if latency {
						places = 1
					} else if p.Groups() == 1 {
						elements *= p.Copies()
					}
					instructions := float64(timing.Chains) * float64(load.Steps) / float64(elements*places)
					if len(timing.Places) != places || timing.Cycles != 600*instructions || math.Abs(timing.Elapsed.Seconds()*1200e6/timing.Cycles-1) > 1e-3 ||
						latency && instructions != float64(load.Steps*load.Rounds) {
						t.Errorf("%v: %v instructions on each of %v took %v clocks and %v", op, instructions, timing.Places, timing.Cycles, timing.Elapsed)
					}
				}
			}
		})
	}
}

func TestTimingNamesAnSMThatGoesWrongAfterMinutesOfLoad(t *testing.T) {
	// A round takes 512 instructions on each SM, and so 0.97 s.
	cudatest.Inside(t, "double", "sms=2 cycles=1900 mhz=1 late-sm=1 after=120 heat=15", func(t *testing.T, _ *cudatest.Double) {
		g := openFirst(t)
		op := find(g, "mma.m16n8k4 tf32→fp32")
		load := mma.Load{Operands: exactBatch(op, 1, checkOperand, rand.New(rand.NewPCG(5, 6))), Steps: 16, Rounds: 1}
		for seconds := 0.0; seconds < 125; {
			timing := must(g.Time(t.Context(), op, load))
			wrong, right := wrongEndings("rtx3060", op, load, timing)
			if wrong == nil {
				seconds += timing.Elapsed.Seconds()
				continue
			}
			for _, e := range wrong {
				if len(e.Places) != 1 || timing.Places[e.Places[0]] != "SM 1" {
					t.Errorf("%+v is blamed on some of %v", e, timing.Places)
				}
			}
			if hot := must(g.Read(t.Context())).Celsius; seconds < 118 || hot != 70 || right < timing.Chains/2 || right >= timing.Chains {
				t.Errorf("after %v s, at %d °C, %d of %d chains are known to be right", seconds, hot, right, timing.Chains)
			}
			return
		}
		t.Error("the SM was never caught")
	})
}

func TestTimingRefusesWhatItCannotDoWell(t *testing.T) {
	cudatest.Inside(t, "double", "cards=h100 sms=1 cycles=1000 mhz=10", func(t *testing.T, _ *cudatest.Double) {
		g := openFirst(t)
		timed := func(label string, steps, rounds int) error {
			op := find(g, label)
			_, err := g.Time(t.Context(), op, mma.Load{Operands: randomBatch(op, 1), Steps: steps, Rounds: rounds})
			return err
		}
		if err := timed("mma.m16n8k32 e4m3→fp32", 16, 1); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("a lowered instruction gave %v", err)
		}
		wantError(t, timed("mma.m16n8k8 fp16→fp32", 17, 1), "17 steps")
		wantError(t, timed("mma.m16n8k8 fp16→fp32", 16, 50), "may hold the GPU for 2.6 s")

		p := g.programs[find(g, "mma.m16n8k8 fp16→fp16")]
		p.throughput.ptx = strings.Replace(p.TimingPTX(p.build, false), "{%a0, %a1}", "{%a1, %a0}", 1)
		wantError(t, timed(p.Op.String(), 16, 1), "timing kernel failed the self-check")
		if err := g.CheckOp(t.Context(), p.Op); err != nil {
			t.Errorf("the fault of a timing kernel cost the probe its own: %v", err)
		}
	})
}

func TestRead(t *testing.T) {
	full := mma.Reading{ClockMHz: 1410, MemoryClockMHz: 7000, Watts: 120.5, Celsius: 40, SlowdownCelsius: 95, Throttled: []string{"power cap", "temperature"}, Others: 2}
	mean, partial := full, full
	mean.Watts, partial.Watts = 80, 0
	for fault, want := range map[string]mma.Reading{
		"": full, "cards=rtx4090": full, "cards=rtx4090 driver=550": full, "fault=nvmlDeviceGetFieldValues:13": mean,
		"driver=470": mean, "driver=470 fault=nvmlDeviceGetPowerUsage:3": partial, "fault=nvmlInit:9": {},
	} {
		cudatest.Inside(t, "with "+fault, "mhz=1410 throttle=37 others=2 "+fault, func(t *testing.T, _ *cudatest.Double) {
			got, err := openFirst(t).Read(t.Context())
			if !reflect.DeepEqual(got, want) || errors.Is(err, errors.ErrUnsupported) != (want.ClockMHz == 0) {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
}
