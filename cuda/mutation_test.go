package cuda

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

var (
	registerList = regexp.MustCompile(`\{%[^}]*\}`)
	// The bytes between groups or lanes, the offset of a register, and the stride of a wmma matrix.
	strideOrOffset = regexp.MustCompile(`%(?:group|thread), (\d+), %address|%(?:address|tile)\+(\d+)\]|(?m)^\twmma.*, (\d+);`)
	matrixOrder    = regexp.MustCompile(`wmma\.(?:load|store)\.\w\.sync\.aligned\.(row|col)`)
	ordering       = regexp.MustCompile(`(?m)^\t(fence|bar\.sync|wgmma\.(fence|commit|wait)|tcgen05\.(fence|wait|commit|alloc|dealloc)|mbarrier).*`)
	descriptor     = regexp.MustCompile(`(?:%descriptor., %word, 1|mov.u32 %instruction), (0x\w+)`)
)

// mutants returns kernels that each hold one mistake, by a description of it.
func mutants(ptx string) map[string]string {
	all := map[string]string{}
	add := func(from, to int, text string) {
		all[fmt.Sprintf("line %d: %s becomes %q", 1+strings.Count(ptx[:from], "\n"), ptx[from:to], text)] = ptx[:from] + text + ptx[to:]
	}
	for _, at := range registerList.FindAllStringIndex(ptx, -1) {
		list := ptx[at[0]+1 : at[1]-1]
		for i := 0; i < strings.Count(list, ",") && !strings.HasPrefix(list, "%sb"); i++ { // those all hold one word
			names := strings.Split(list, ", ")
			names[i], names[i+1] = names[i+1], names[i]
			add(at[0]+1, at[1]-1, strings.Join(names, ", "))
		}
	}
	for _, at := range strideOrOffset.FindAllStringSubmatchIndex(ptx, -1) {
		from, to := max(at[2], at[4], at[6]), max(at[3], at[5], at[7])
		n, _ := strconv.Atoi(ptx[from:to])
		for _, wrong := range []int{n / 2, 2 * n, n + 8} {
			if wrong != n {
				add(from, to, strconv.Itoa(wrong))
			}
		}
	}
	for _, at := range matrixOrder.FindAllStringSubmatchIndex(ptx, -1) {
		add(at[2], at[3], map[string]string{"row": "col", "col": "row"}[ptx[at[2]:at[3]]])
	}
	for _, at := range ordering.FindAllStringIndex(ptx, -1) {
		add(at[0], at[1], "")
	}
	for _, at := range descriptor.FindAllStringSubmatchIndex(ptx, -1) {
		n, _ := strconv.ParseUint(ptx[at[2]:at[3]], 0, 64)
		for bit := range 64 {
			// With 8 lines in all, nothing lies at B's stride.
			if unused := bit >= 32 && bit < 46 && ptx[at[0]+len("%descriptor")] == 'B'; n>>bit&1 == 1 && !unused {
				add(at[2], at[3], fmt.Sprintf("%#x", n^1<<bit))
			}
		}
	}
	return all
}

// withPTX opens the GPU with another text for one op.
func withPTX(d Device, op mma.Op, ptx string, use func(*GPU)) {
	g := must(d.Open())
	defer g.Close()
	g.programs[op].ptx = ptx
	use(g)
}

func TestSelfCheckCatchesEveryMistakeInAKernel(t *testing.T) {
	for card, families := range map[string]string{"rtx5090": "wmma mma mma.sp", "h100": "wgmma", "b200": "tcgen05"} {
		cudatest.Inside(t, card, "sms=1 forgiving cards="+card, func(t *testing.T, _ *cudatest.Double) {
			sound, count, seen := openFirst(t), 0, map[string]bool{}
			for _, op := range telling(sound.Ops()) {
				sort := op.Family()
				if testenv.Slow() {
					sort = fmt.Sprint(op.Instruction, max(op.In.Bits(), 8), op.Scale, op.Out == mma.FP16 && op.In == mma.FP16)
					if op.Mode.Family() == "tcgen05" { // these differ only in their descriptor
						sort = fmt.Sprint(op.Out, op.Scale == mma.UE4M3)
					}
				}
				if seen[sort] || !slices.Contains(strings.Fields(families), op.Family()) {
					continue
				}
				seen[sort] = true
				if err := sound.CheckOp(t.Context(), op); err != nil {
					t.Fatalf("%v fails with no mutation: %v", op, err)
				}
				all := mutants(sound.programs[op].ptx)
				if count += len(all); len(all) < 20 {
					t.Errorf("%v has only %d mutants", op, len(all))
				}
				for i, mistake := range slices.Sorted(maps.Keys(all)) {
					if i%testenv.Size(4, 1) != 0 {
						continue
					}
					withPTX(sound.device, op, all[mistake], func(g *GPU) {
						d, err := g.RunOp(t.Context(), op, randomBatch(op, 1))
						if d != nil || !caught.MatchString(fmt.Sprint(err)) {
							t.Errorf("%v, %s: got %v, %v", op, mistake, d, err)
						}
					})
				}
			}
			t.Logf("%d mutants", count)
		})
	}
}

var caught = regexp.MustCompile("failed its self-check|a kernel failed on the GPU")

// If A and B are both wrong about k in the same way, exact sums cannot tell. Only the comparison with a twin can.
func TestTwinCatchesAReorderedK(t *testing.T) {
	cudatest.Inside(t, "double", "sms=1", func(t *testing.T, _ *cudatest.Double) {
		sound := openFirst(t)
		op := find(sound, "mma.m16n8k16 fp16→fp32")
		p := sound.programs[op]
		swap := strings.NewReplacer("{%a0, %a1, %a2, %a3}", "{%a2, %a3, %a0, %a1}", "{%b0, %b1}", "{%b1, %b0}")
		withPTX(sound.device, op, swap.Replace(p.PTX(p.build)), func(g *GPU) {
			if err := g.CheckOp(t.Context(), op); err != nil {
				t.Fatal(err)
			}
			if mismatches(t, g, "rtx3060", op, 601) == 0 {
				t.Error("the two blocks were exchanged, and no result changed")
			}
		})
	})
}

func TestSelfCheckCatchesMistakesOfThePacker(t *testing.T) {
	last := func(l kernel.Layout) []int { return swap(l.Offsets, len(l.Offsets)-1, len(l.Offsets)-1-l.Length) }
	for _, card := range []string{"rtx5090", "h100", "b200"} {
		cudatest.Inside(t, card, "sms=1 cards="+card, func(t *testing.T, _ *cudatest.Double) {
			for name, spoil := range map[string]func(kernel.Layouts) []int{
				"two elements of A":       func(l kernel.Layouts) []int { return swap(l.A.Offsets, 1, 2) },
				"two lanes of B":          func(l kernel.Layouts) []int { return last(l.B) },
				"two columns of C":        func(l kernel.Layouts) []int { return swap(l.C.Offsets, 5, 6) },
				"two groups of metadata":  func(l kernel.Layouts) []int { return swap(l.E.Offsets, 2, 3) },
				"two scales of A":         func(l kernel.Layouts) []int { return swap(l.SA.Offsets, 0, 1) },
				"two columns' last scale": func(l kernel.Layouts) []int { return last(l.SB) },
			} {
				g := openFirst(t)
				for _, op := range telling(g.Ops()) {
					if p := g.programs[op]; (card == "rtx5090" || p.Groups() == 1) && (testenv.Slow() || op.Scale == mma.UE4M3) {
						if p.lay(); spoil(p.layouts) == nil {
							continue
						}
						if _, own := errors.AsType[*KernelError](g.CheckOp(t.Context(), op)); !own {
							t.Errorf("%v: exchanging %s went unnoticed", op, name)
						}
					}
				}
			}
		})
	}
	cudatest.Inside(t, "fp4 and metadata", "cards=rtx5090 sms=1 forgiving", func(t *testing.T, d *cudatest.Double) {
		g := openFirst(t)
		fp4 := g.programs[find(g, "mma.m16n8k32.f8f6f4 e2m1→fp32")]
		fp4.lay()
		for i := range fp4.layouts.A.Offsets {
			fp4.layouts.A.Offsets[i] -= 2
		}
		wantError(t, g.CheckOp(t.Context(), fp4.Op), "failed its self-check")

		sparse := g.programs[find(g, "mma.sp.m16n8k16 fp16→fp32 2:4")]
		sparse.lay()
		sparse.layouts.E.Blank = 0
		_, err := g.RunOp(t.Context(), sparse.Op, randomBatch(sparse.Op, 1))
		if broken := d.Events("violation"); err == nil || len(broken) != 1 || !strings.Contains(broken[0].Detail, "holds 0000") {
			t.Errorf("cleared metadata gave %v and %v", err, broken)
		}
		_ = g.Close()
	})
}

// swap returns nil if there is nothing to swap.
func swap(s []int, i, j int) []int {
	if s != nil {
		s[i], s[j] = s[j], s[i]
	}
	return s
}

func TestTensorMemoryIsFreedAndNoWaitLastsForEver(t *testing.T) {
	const label = "tcgen05.m128n8k16 fp16→fp32"
	cudatest.Inside(t, "leak", "cards=b200 sms=1 forgiving", func(t *testing.T, _ *cudatest.Double) {
		sound := openFirst(t)
		p := sound.programs[find(sound, label)]
		withPTX(sound.device, p.Op, regexp.MustCompile(`tcgen05\.dealloc.*`).ReplaceAllString(p.PTX(p.build), ""), func(g *GPU) {
			wantError(t, g.CheckOp(t.Context(), p.Op), "CUDA error 721")
		})
	})
	// The double would report a wait with no end as a violation, and as error 702.
	cudatest.Inside(t, "stuck", "cards=b200 sms=1 stuck", func(t *testing.T, _ *cudatest.Double) {
		g := openFirst(t)
		wantError(t, g.CheckOp(t.Context(), find(g, label)), "CUDA error 719")
	})
}
