package twin

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// nvidia is what the catalogue needs to know of one of NVIDIA's GPUs.
type nvidia struct {
	sm    int // compute capability, times ten
	block int // products in an fp16 or bf16 block; tf32 has half as many
	extra int // extra alignment bits
}

var (
	fp8    = []mma.Format{mma.E4M3, mma.E5M2}
	f8f6f4 = []mma.Format{mma.E4M3, mma.E5M2, mma.E3M2, mma.E2M3, mma.E2M1}
	fp4    = []mma.Format{mma.E2M1}
)

func scaled(s mma.Scale, block int, sparse mma.Sparsity) mma.Variant {
	return mma.Variant{Scale: s, ScaleBlock: block, Sparse: sparse}
}

var (
	dense     mma.Variant
	oneOfTwo  = mma.Variant{Sparse: mma.OneOfTwo}
	twoOfFour = mma.Variant{Sparse: mma.TwoOfFour}
)

// nvidiaInstructions gives each instruction the range of compute capabilities that have it.
var nvidiaInstructions = []struct {
	from, to int
	instruction
}{
	{70, 120, instruction{"wmma.m16n16k16", 16, fp16, fp32or16, dense}},
	{80, 120, instruction{"wmma.m16n16k16", 16, bf16, fp32, dense}},
	{80, 120, instruction{"wmma.m16n16k8", 8, tf32, fp32, dense}},
	{80, 120, instruction{"wmma.m8n8k4", 4, fp64, fp64, dense}},
	{70, 120, instruction{"mma.m8n8k4", 4, fp16, fp32or16, dense}},
	{75, 120, instruction{"mma.m16n8k8", 8, fp16, fp32or16, dense}},
	{80, 120, instruction{"mma.m16n8k16", 16, fp16, fp32or16, dense}},
	{80, 120, instruction{"mma.m16n8k8", 8, bf16, fp32, dense}},
	{80, 120, instruction{"mma.m16n8k16", 16, bf16, fp32, dense}},
	{80, 120, instruction{"mma.m16n8k4", 4, tf32, fp32, dense}},
	{80, 120, instruction{"mma.m16n8k8", 8, tf32, fp32, dense}},
	{80, 120, instruction{"mma.m8n8k4", 4, fp64, fp64, dense}},
	{89, 120, instruction{"mma.m16n8k32", 32, fp8, fp32or16, dense}},
	{120, 120, instruction{"mma.m16n8k32.f8f6f4", 32, f8f6f4, fp32or16, dense}},
	{90, 90, instruction{"wgmma.m64n8k16", 16, fp16, fp32or16, dense}},
	{90, 90, instruction{"wgmma.m64n8k16", 16, bf16, fp32, dense}},
	{90, 90, instruction{"wgmma.m64n8k8", 8, tf32, fp32, dense}},
	{90, 90, instruction{"wgmma.m64n8k32", 32, fp8, fp32or16, dense}},
	{89, 120, instruction{"mma.m16n8k16", 16, fp8, fp32or16, dense}},
	{90, 120, instruction{"mma.m16n8k4", 4, fp64, fp64, dense}},
	{90, 120, instruction{"mma.m16n8k8", 8, fp64, fp64, dense}},
	{90, 120, instruction{"mma.m16n8k16", 16, fp64, fp64, dense}},
	{100, 100, instruction{"tcgen05.m128n8k16", 16, fp16, fp32or16, dense}},
	{100, 100, instruction{"tcgen05.m128n8k16", 16, bf16, fp32, dense}},
	{100, 100, instruction{"tcgen05.m128n8k8", 8, tf32, fp32, dense}},
	{100, 100, instruction{"tcgen05.m128n8k32", 32, f8f6f4, fp32or16, dense}},
	{100, 100, instruction{"tcgen05.m128n8k32.mxf8f6f4", 32, f8f6f4, fp32, scaled(mma.UE8M0, 32, 0)}},
	{100, 100, instruction{"tcgen05.m128n8k64.mxf4", 64, fp4, fp32, scaled(mma.UE8M0, 32, 0)}},
	{100, 100, instruction{"tcgen05.m128n8k64.mxf4nvf4", 64, fp4, fp32, scaled(mma.UE4M3, 16, 0)}},
	{100, 100, instruction{"tcgen05.m128n8k64.mxf4nvf4", 64, fp4, fp32, scaled(mma.UE8M0, 16, 0)}},
	{120, 120, instruction{"mma.m16n8k32.mxf8f6f4", 32, f8f6f4, fp32, scaled(mma.UE8M0, 32, 0)}},
	{120, 120, instruction{"mma.m16n8k64.mxf4", 64, fp4, fp32, scaled(mma.UE8M0, 32, 0)}},
	{120, 120, instruction{"mma.m16n8k64.mxf4nvf4", 64, fp4, fp32, scaled(mma.UE4M3, 16, 0)}},
	{120, 120, instruction{"mma.m16n8k64.mxf4nvf4", 64, fp4, fp32, scaled(mma.UE8M0, 16, 0)}},
	{80, 120, instruction{"mma.sp.m16n8k16", 16, fp16, fp32or16, twoOfFour}},
	{80, 120, instruction{"mma.sp.m16n8k32", 32, fp16, fp32or16, twoOfFour}},
	{80, 120, instruction{"mma.sp.m16n8k16", 16, bf16, fp32, twoOfFour}},
	{80, 120, instruction{"mma.sp.m16n8k32", 32, bf16, fp32, twoOfFour}},
	{80, 120, instruction{"mma.sp.m16n8k8", 8, tf32, fp32, oneOfTwo}},
	{80, 120, instruction{"mma.sp.m16n8k16", 16, tf32, fp32, oneOfTwo}},
	{89, 120, instruction{"mma.sp.m16n8k64", 64, fp8, fp32, twoOfFour}},
	{120, 120, instruction{"mma.sp.m16n8k64.f8f6f4", 64, f8f6f4, fp32or16, twoOfFour}},
	{120, 120, instruction{"mma.sp.m16n8k64.mxf8f6f4", 64, f8f6f4, fp32, scaled(mma.UE8M0, 64, mma.TwoOfFour)}},
	{120, 120, instruction{"mma.sp.m16n8k128.mxf4", 128, fp4, fp32, scaled(mma.UE8M0, 64, mma.TwoPairsOfFour)}},
	{120, 120, instruction{"mma.sp.m16n8k128.mxf4nvf4", 128, fp4, fp32, scaled(mma.UE4M3, 32, mma.TwoPairsOfFour)}},
	{120, 120, instruction{"mma.sp.m16n8k128.mxf4nvf4", 128, fp4, fp32, scaled(mma.UE8M0, 32, mma.TwoPairsOfFour)}},
}

func (c nvidia) ops() (ops []mma.Op) {
	for _, i := range nvidiaInstructions {
		if c.sm >= i.from && c.sm <= i.to {
			ops = append(ops, i.ops()...)
		}
	}
	return ops
}

func (c nvidia) entry(op mma.Op) Entry {
	e := Entry{Basis: Publication, Source: mmaSim}
	narrow, family := op.In.Bits() <= 8, op.Mode.Family()
	switch {
	case op.In == mma.FP64:
		e.Model, e.Source = ieee(op.Mode, chain(op.K, 1)), ptxManual+", "+mmaSim
		if c.sm == 86 || c.sm == 89 {
			e.Note = "uses no tensor core: those of this card have no fp64, so its few ordinary fp64 units run the instruction"
		}
	case op.Instruction == "mma.m8n8k4" && c.sm >= 80:
		e = withoutTensorCore(op.Mode)
	case op.Instruction == "mma.m8n8k4":
		e.Model = tensorCore(op, 4, 0) // Turing keeps Volta's arithmetic for Volta's instruction
	case op.In == mma.TF32 && family == "wmma":
		e.Model = tensorCore(op, 4, c.extra) // every architecture runs it as two instructions with k = 4
		if c.sm == 120 {
			e.Basis, e.Source = Disassembly, assembler+", "+mmaSim
		}
	case op.In == mma.TF32:
		e.Model = tensorCore(op, c.block/2, c.extra)
	case op.Products() == 64:
		e.Model = scaledGroups(op)
	case narrow && (c.sm == 89 || family == "wgmma"):
		e.Model = tensorCore(op, 2*c.block, -10)
		e.Model.ResultBits, e.Model.Floor = min(e.Model.ResultBits, 14), floor(op.Out, c.extra)
	case narrow && c.sm < 120 && family == "mma":
		e = lowered(op, c.extra)
	case narrow:
		e.Model = tensorCore(op, 2*c.block, c.extra)
	default:
		e.Model = tensorCore(op, c.block, c.extra)
	}
	switch {
	case op.Sparse != 0 && c.sm == 86 && slices.Contains([]mma.Format{mma.FP16, mma.TF32}, op.In):
		e.Source = pantheonsim + ", on an A10G"
	case op.Sparse != 0:
		e.Basis, e.Source = Analogy, pantheonsim+", on an A10G"
		if e.Note != "" {
			e.Note += "; "
		}
		e.Note += "no recording exists: the twin adds the stored products as the dense instruction would"
	case c.sm == 86 && family == "wmma" && op.In != mma.FP64:
		e.Source = hpecPaper + ", " + pantheonsim
	}
	return e
}

// tensorCore is NVIDIA's rule: truncating alignment, then a sum cut to fp32 or rounded to nearest in fp16.
func tensorCore(op mma.Op, block, extra int) Model {
	m := Model{
		In: op.In, Out: op.Out, Variant: op.Variant, Order: chain(op.Products(), block),
		ExtraBits: extra, Alignment: mma.TowardZero, Floor: floor(op.Out, extra),
		Rounding: mma.TowardZero, ResultBits: op.Out.Precision(),
		Overflow: OverflowInfinity, Zero: ZeroPositive, NaN: op.Out.SignBit() - 1,
	}
	if op.Out == mma.FP16 {
		m.Rounding = mma.NearestEven
	}
	return m
}

func floor(out mma.Format, extra int) int { return out.MinExponent() - 5 - extra }

// ieee is a tree of IEEE 754 operations that round to nearest even.
func ieee(mode mma.Mode, order Order) Model {
	return Model{
		In: mode.In, Out: mode.Out, Order: order, Exact: true,
		Rounding: mma.NearestEven, ResultBits: mode.Out.Precision(), Overflow: OverflowInfinity, Zero: ZeroIEEE,
	}
}

// lowered is fp8 mma on Hopper and on data-centre Blackwell.
func lowered(op mma.Op, extra int) Entry {
	var halves [2][]int
	for p := range op.Products() {
		halves[p/2%2] = append(halves[p/2%2], p)
	}
	m := tensorCore(op, 16, extra)
	m.Order = must(NewOrder([]Block{{Products: halves[0]}, {Sums: []int{0}, Products: halves[1]}, {Sums: []int{1}, C: true}}))
	m.Join = mma.NearestEven
	return Entry{
		Model: m, Basis: Disassembly, Source: assembler + ", " + captured,
		Note: "lowered: it does not use the fp8 hardware, but runs two fp16 blocks from zero and adds c last",
	}
}

// withoutTensorCore is Volta's instruction on sm_80 and later, where it becomes ordinary fp32 arithmetic.
func withoutTensorCore(mode mma.Mode) Entry {
	e := Entry{Note: "uses no tensor core: it runs as ordinary fp32 arithmetic"}
	if mode.Out == mma.FP32 {
		e.Model, e.Basis, e.Source = ieee(mode, mustParse("(((((0) 1) 2) 3) c)")), Publication, pantheonsim
		e.Model.FromZero = true
	} else {
		e.Model, e.Basis, e.Source = ieee(mode, mustParse("((c (0-1)) (2-3))")), Disassembly, assembler
		e.Model.WideSums, e.Model.ResultBits = true, mma.FP32.Precision()
	}
	e.Model.NaN = mode.Out.SignBit() - 1
	return e
}
