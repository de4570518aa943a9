package vulkan

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

func openFirst(tb testing.TB) *GPU {
	tb.Helper()
	g := must(must(Devices())[0].Open())
	tb.Cleanup(func() { _ = g.Close() })
	return g
}

func TestTheTestForGPUsPassesOnLavapipe(t *testing.T) {
	testenv.Long(t)
	if vulkantest.Inside(t, vulkantest.Lavapipe(t)) {
		testDevice(t, must(Devices())[0], 2000)
	}
}

// The other tests count on the layer to end a process that misuses Vulkan.
func TestValidationIsOn(t *testing.T) {
	if vulkantest.IsRerun() {
		g := openFirst(t)
		unlisted := g.tiles[0]
		unlisted.K *= 2
		l := newLayout(unlisted, g.context.Memory)
		_, _ = g.build(l, l.constants(g.device.Device.SubgroupSize))
	} else if out, err := vulkantest.Rerun(t, vulkantest.Lavapipe(t)); err == nil || !strings.Contains(out, "SIGTRAP") {
		t.Errorf("a shape that the driver does not list gave %v:\n%.2000s", err, out)
	}
}

func TestOnLavapipe(t *testing.T) {
	if !vulkantest.Inside(t, vulkantest.Lavapipe(t)) {
		return
	}
	g := openFirst(t)
	op := g.Ops()[0]

	t.Run("a vector can be run at every position", func(t *testing.T) {
		d, places, err := g.Locate(t.Context(), op.Mode, mma.Vector{A: []uint64{0x4000}, B: []uint64{0x4200}, C: 0x3f800000})
		if err != nil || !slices.Equal(slices.Compact(d), []uint64{0x40e00000}) || len(slices.Compact(slices.Sorted(slices.Values(places)))) != 64 {
			t.Errorf("2 × 3 + 1 gave %x at %v, %v", d, places, err)
		}
	})

	t.Run("a long load is not cut short", func(t *testing.T) {
		testTiming(t, g, op, mma.Load{Operands: randomBatch(op, 3), Steps: 16, Rounds: 70_000, Latency: true})
	})

	t.Run("a round that differs is reported", func(t *testing.T) {
		load := mma.Load{Operands: randomBatch(op, 200), Steps: 16, Rounds: 3}
		right := must(g.Time(t.Context(), op, load))
		p := g.programs[op]
		timer := p.timers[false]
		// The second round goes on from the first, and the third is right again.
		must(g.context.Run(timer.compiled, timer.groups, driver.Arguments{16, 3, 0, 1}))
		var tally mma.Tally
		p.collect(&tally, timer, g.context.Memory[bindReport], p.fillChains(load), 3)
		if len(tally.Endings) != 2*len(right.Endings) || tally.Endings[1].Count != int64(timer.groups) {
			t.Errorf("%d chains have %d endings, such as %+v", len(right.Endings), len(tally.Endings), tally.Endings[:2])
		}
	})

	_ = g.Close()
	if _, err := g.Check(t.Context(), op); err == nil || !strings.Contains(err.Error(), "closed") {
		t.Errorf("a closed GPU gave %v", err)
	}
}

// BenchmarkProbe probes and verifies each mode of lavapipe, as "tcprobe probe" does. The target is 5 s a mode.
func BenchmarkProbe(b *testing.B) {
	if env := vulkantest.Lavapipe(b)[:2]; os.Getenv("VK_DRIVER_FILES") == "" {
		cmd := exec.CommandContext(b.Context(), os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkProbe$", "-test.benchtime=1x")
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), env...), os.Stdout, os.Stderr
		if err := cmd.Run(); err != nil {
			b.Fatal(err)
		}
		b.SkipNow() // the figures are the child's
	}
	for _, op := range openFirst(b).Ops() {
		b.Run(op.Formats(), func(b *testing.B) {
			for b.Loop() {
				r := must(probes.ProbeOp(b.Context(), openFirst(b), op, probes.Options{Verify: probes.DefaultVerify}))
				if r.Verification.Status != probes.Verified {
					b.Fatal(r.Verification.Reason)
				}
			}
		})
	}
}
