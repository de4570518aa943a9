package cuda

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/mma"
)

var (
	registerList = regexp.MustCompile(`\{%[^}]*\}`)
	// The bytes between warps or lanes, the offset of a register, and the stride of a wmma matrix.
	strideOrOffset = regexp.MustCompile(`%(?:warp|thread), (\d+), %address|%address\+(\d+)\]|(?m)^\twmma.*, (\d+);`)
	matrixOrder    = regexp.MustCompile(`wmma\.(?:load|store)\.\w\.sync\.aligned\.(row|col)`)
)

// mutants returns kernels that each hold one mistake, by a description of it.
func mutants(ptx string) map[string]string {
	all := map[string]string{}
	add := func(from, to int, text string) {
		all[fmt.Sprintf("line %d: %s becomes %s", 1+strings.Count(ptx[:from], "\n"), ptx[from:to], text)] = ptx[:from] + text + ptx[to:]
	}
	for _, at := range registerList.FindAllStringIndex(ptx, -1) {
		list := ptx[at[0]+1 : at[1]-1]
		for i := range strings.Count(list, ",") {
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
	return all
}

// withPTX opens the GPU with another text for one mode.
func withPTX(d Device, mode mma.Mode, ptx string, use func(*GPU)) {
	g := must(d.Open())
	defer g.Close()
	g.programs[mode].ptx = []byte(ptx)
	use(g)
}

func TestSelfCheckCatchesEverySwappedRegisterAndWrongStride(t *testing.T) {
	cudatest.Inside(t, "double", "cards=rtx5090 sms=1 forgiving", func(t *testing.T, _ *cudatest.Double) {
		sound, count := openFirst(t), 0
		for _, mode := range sound.Modes() {
			if err := sound.Check(t.Context(), mode); err != nil {
				t.Fatalf("%v fails with no mutation: %v", mode, err)
			}
			all := mutants(string(sound.programs[mode].ptx))
			if count += len(all); len(all) < 20 {
				t.Errorf("%v has only %d mutants", mode, len(all))
			}
			for mistake, ptx := range all {
				withPTX(sound.device, mode, ptx, func(g *GPU) {
					d, err := g.Run(t.Context(), mode, randomBatch(mode, 1))
					if d != nil || !regexp.MustCompile("failed its self-check|a kernel failed on the GPU").MatchString(fmt.Sprint(err)) {
						t.Errorf("%v, %s: got %v, %v", mode, mistake, d, err)
					}
				})
			}
		}
		t.Logf("%d mutants", count)
	})
}

// If A and B are both wrong about k in the same way, exact sums cannot tell. Only the comparison with a twin can.
func TestTwinCatchesAReorderedK(t *testing.T) {
	cudatest.Inside(t, "double", "sms=1", func(t *testing.T, _ *cudatest.Double) {
		sound, mode := openFirst(t), mma.Mode{Instruction: "mma.m16n8k16", In: mma.FP16, Out: mma.FP32, K: 16}
		swap := strings.NewReplacer("{%a0, %a1, %a2, %a3}", "{%a2, %a3, %a0, %a1}", "{%b0, %b1}", "{%b1, %b0}")
		withPTX(sound.device, mode, swap.Replace(string(sound.programs[mode].ptx)), func(g *GPU) {
			if err := g.Check(t.Context(), mode); err != nil {
				t.Fatal(err)
			}
			if mismatches(t, g, "rtx3060", mode, 601) == 0 {
				t.Error("the two blocks were exchanged, and no result changed")
			}
		})
	})
}

func TestSelfCheckCatchesMistakesOfThePacker(t *testing.T) {
	cudatest.Inside(t, "double", "cards=rtx5090 sms=1", func(t *testing.T, _ *cudatest.Double) {
		for name, spoil := range map[string]func(*program){
			"two elements of A": func(p *program) { swap(p.a.Offsets, 1, 2) },
			"two lanes of B":    func(p *program) { swap(p.b.Offsets, len(p.b.Offsets)-1, len(p.b.Offsets)-1-p.K) },
			"two columns of C":  func(p *program) { swap(p.c.Offsets, 5, 6) },
		} {
			g := openFirst(t)
			for _, mode := range g.Modes() {
				spoil(g.programs[mode])
				if _, own := errors.AsType[*KernelError](g.Check(t.Context(), mode)); !own {
					t.Errorf("%v: exchanging %s went unnoticed", mode, name)
				}
			}
		}
		g, fp4 := openFirst(t), mma.Mode{Instruction: "mma.m16n8k32.f8f6f4", In: mma.E2M1, Out: mma.FP32, K: 32}
		g.programs[fp4].a.Shift = 0
		wantError(t, g.Check(t.Context(), fp4), "failed its self-check")
	})
}

func swap(s []int, i, j int) { s[i], s[j] = s[j], s[i] }
