package twin

import (
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// The sources of the catalogue. docs/twins.md cites them in full.
const (
	captured     = "Khattak and Mikaitis, MATLAB-tensor-core"
	hpecPaper    = "Khattak and Mikaitis, HPEC 2025"
	mmaSim       = "MMA-Sim"
	pantheonsim  = "pantheonsim"
	ptxManual    = "NVIDIA's PTX manual"
	assembler    = "the output of NVIDIA's ptxas 12.9"
	rocjitsu     = "AMD's rocjitsu, in ROCm/rocm-systems"
	amdPaper     = "Khattak, Mikaitis and Graziani, arXiv 2609.14845"
	tensorMirror = "tensor-mirror, on an RTX 5070 Ti"
	mmaEmu       = "Xun Ding and contributors, mmaemu"
	warpLens     = "warplens"
	sfTensor     = "San Francisco Tensor Company, tcgen05"
)

// architecture is the matrix unit of a GPU.
type architecture interface {
	ops() []mma.Op
	// entry gives the model of an op, and what it rests on if nothing was recorded.
	entry(op mma.Op) Entry
}

type card struct {
	id, name string
	architecture
	recordings []recording
}

// recording lists the ops that one source recorded. Each is an instruction, or the start of its name, and its formats.
type recording struct{ source, ops string }

const (
	wmmaCaptures = "wmma fp16→fp32, wmma fp16→fp16, wmma bf16→fp32, wmma tf32→fp32, "
	fp8Captures  = "mma.m16n8k32 e4m3→fp16, mma.m16n8k32 e5m2→fp16, "
	allCaptures  = wmmaCaptures + fp8Captures + "mma.m16n8k32 e4m3→fp32, mma.m16n8k32 e5m2→fp32"
	rdnaCaptures = "wmma fp16→fp32, wmma fp16→fp16, wmma bf16→fp32, wmma bf16→bf16, dot2 fp16→fp32, dot2 bf16→fp32"
)

var cards = []card{
	{"v100", "V100", nvidia{70, 4, 0}, []recording{{captured, "wmma fp16→fp32, wmma fp16→fp16"}}},
	{"t4", "T4", nvidia{75, 8, 1}, nil},
	{"a100", "A100", nvidia{80, 8, 1}, []recording{{captured, wmmaCaptures}}},
	{"rtx3060", "RTX 3060", nvidia{86, 8, 1}, nil},
	{"ada1000", "Ada 1000", nvidia{89, 8, 1}, []recording{{captured, allCaptures}}},
	{"rtx4090", "RTX 4090", nvidia{89, 8, 1}, nil},
	{"h100", "H100", nvidia{90, 16, 2}, []recording{
		{captured, wmmaCaptures + fp8Captures + "wgmma e4m3→fp32, wgmma e5m2→fp32"},
		{mmaEmu, "wgmma e5m2xe4m3→fp32"},
	}},
	{"b200", "B200", nvidia{100, 16, 2}, []recording{
		{captured, allCaptures},
		{warpLens + ", " + sfTensor, "tcgen05 fp16→fp32, tcgen05 tf32→fp32"},
		{sfTensor, "tcgen05 bf16→fp32, tcgen05 e4m3→fp32, tcgen05 e5m2→fp32, tcgen05 e3m2→fp32, tcgen05 e2m3→fp32, " +
			"tcgen05 e2m1→fp32, tcgen05 e2m1→fp32 ue8m0/32, tcgen05 e2m1→fp32 ue8m0/16, tcgen05 e2m1→fp32 ue4m3/16"},
	}},
	{"rtx5090", "RTX 5090", nvidia{120, 16, 2}, []recording{
		{tensorMirror, "mma.m16n8k16 e4m3→fp32, mma.m16n8k32 e5m2xe4m3→fp32, mma.m16n8k32.f8f6f4 e3m2xe2m3→fp32, " +
			"mma.m16n8k32.f8f6f4 e4m3xe5m2→fp16, mma.m16n8k32.mxf8f6f4 e4m3→fp32 ue8m0/32, " +
			"mma.m16n8k32.mxf8f6f4 e4m3xe5m2→fp32 ue8m0/32, mma.m16n8k64.mxf4 e2m1→fp32 ue8m0/32, " +
			"mma.m16n8k64.mxf4nvf4 e2m1→fp32 ue4m3/16"},
	}},
	{"w7900", "Radeon Pro W7900", rdna3Unit, []recording{{rocjitsu, rdnaCaptures}}},
	{"r9700", "Radeon AI Pro R9700", rdna4Unit, []recording{{rocjitsu, rdnaCaptures + ", wmma e4m3→fp32, wmma e5m2→fp32, " +
		"dot4 e4m3→fp32, dot4 e5m2→fp32, dot4 e4m3xe5m2→fp32, dot4 e5m2xe4m3→fp32"}}},
	{"mi100", "MI100", cdna1Unit, nil},
	{"mi250x", "MI250X", cdna2Unit, nil},
	{"mi300x", "MI300X", cdna3Unit, []recording{{rocjitsu, "mfma fp16→fp32, mfma bf16→fp32, mfma tf32→fp32, mfma.k16 e4m3fnuz→fp32"}}},
	{"mi350x", "MI350X", cdna4Unit, []recording{{rocjitsu, "mfma.k8 fp16→fp32, mfma.k16 bf16→fp32, mfma.k32 e5m2→fp32, " +
		"mfma.k64 e4m3→fp32, mfma.k64 e4m3xe5m2→fp32, mfma.k64 e2m3→fp32"}}},
}

// has reports whether the source recorded an op. A name without a dot stands for its whole family.
func (r recording) has(op mma.Op) bool {
	ops := strings.Split(r.ops, ", ")
	return slices.Contains(ops, op.String()) || slices.Contains(ops, op.Family()+" "+op.Formats())
}

// instruction is one instruction with the formats that it takes. Any two of its input formats can be mixed.
type instruction struct {
	name    string
	k       int
	in, out []mma.Format
	variant mma.Variant
}

var (
	fp16     = []mma.Format{mma.FP16}
	bf16     = []mma.Format{mma.BF16}
	tf32     = []mma.Format{mma.TF32}
	fp32     = []mma.Format{mma.FP32}
	fp64     = []mma.Format{mma.FP64}
	fp32or16 = []mma.Format{mma.FP32, mma.FP16}
)

func (i instruction) ops() (ops []mma.Op) {
	for _, a := range i.in {
		for _, b := range i.in {
			for _, out := range i.out {
				op := mma.Op{Mode: mma.Mode{Instruction: i.name, In: a, Out: out, K: i.k}, Variant: i.variant}
				if b != a {
					op.InB = b
				}
				ops = append(ops, op)
			}
		}
	}
	return ops
}

// Catalogue returns the known GPUs: NVIDIA's, oldest first, and then AMD's.
func Catalogue() []GPU {
	gpus := make([]GPU, len(cards))
	for i := range gpus {
		gpus[i] = known(i)
	}
	return gpus
}

// known returns a copy of the GPU at a place in the catalogue.
func known(i int) GPU {
	g := built[i]()
	g.Entries, g.Variants, g.ByDriver = slices.Clone(g.Entries), slices.Clone(g.Variants), slices.Clone(g.ByDriver)
	return g
}

// built makes each GPU when it is first wanted, since most commands need one.
var built = func() (gpus []func() GPU) {
	for _, c := range cards {
		gpus = append(gpus, sync.OnceValue(c.build))
	}
	return gpus
}()

func (c card) build() GPU {
	g := GPU{ID: c.id, Name: c.name}
	for _, op := range c.ops() {
		e := c.entry(op)
		e.Mode = op.Mode
		for _, r := range c.recordings {
			if r.has(op) {
				e.Basis, e.Source = Captures, r.source
			}
		}
		if op.Plain() {
			g.Entries = append(g.Entries, e)
		} else {
			g.Variants = append(g.Variants, e)
		}
	}
	g.ByDriver = g.byDriver()
	return g
}

// chain adds c and then contiguous blocks of n products, each to the result of the one before.
func chain(k, n int) Order {
	text := "c"
	for p := 0; p < k; p += n {
		text = "(" + text + " " + strconv.Itoa(p) + "-" + strconv.Itoa(min(p+n, k)-1) + ")"
	}
	return mustParse(text)
}

func mustParse(text string) Order { return must(ParseOrder(text)) }

func must(order Order, err error) Order {
	if err != nil {
		panic(err)
	}
	return order
}
