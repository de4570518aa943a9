// Package relatives has units that follow each vendor's rule with other sizes and widths. They are written from the
// rules' descriptions in floating-point arithmetic, and share no code with package twin.
package relatives

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Unit is a unit of one op, with the truth about it.
type Unit struct {
	Family string
	Op     mma.Op
	// Step products are added between two roundings of the accumulator, in groups of Group.
	Step, Group int
	// Places are kept below the largest product, and CPlaces below c. SumPlaces are kept of the products' sum, and
	// FirstPlaces by a first rounding. Each counts only in the families that have it.
	Places, CPlaces, SumPlaces, FirstPlaces int
	// Rounding is that of the accumulator.
	Rounding mma.Rounding
}

// Families lists the rules.
var Families = []string{"rdna3", "rdna4", "cdna2", "cdna3", "amx", "bfdot", "groups", "cdna4"}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// Draw returns a member of a family.
func Draw(r *rand.Rand, family string) Unit {
	u := Unit{Family: family, Rounding: mma.NearestEven, Places: 20 + r.IntN(10)}
	u.Op.Mode = mma.Mode{Instruction: family, In: pick(r, mma.FP16, mma.BF16), Out: mma.FP32, K: pick(r, 8, 16, 16)}
	u.CPlaces, u.Step = u.Places+r.IntN(6)-1, pick(r, 2, 4, 8)
	switch family {
	case "rdna3":
		u.Op.Out = pick(r, mma.FP32, mma.FP32, u.Op.In)
	case "rdna4":
		u.Op.Out, u.Step = pick(r, mma.FP32, mma.FP32, u.Op.In), pick(r, 4, 8, u.Op.K)
		u.Group = u.Step / pick(r, 2, min(4, u.Step/2))
		if u.Op.Out == mma.FP32 {
			u.Op.In = pick(r, u.Op.In, u.Op.In, mma.E4M3, mma.E5M2)
		}
	case "cdna3":
		u.Op.In = pick(r, mma.FP16, mma.BF16, mma.TF32, mma.E4M3FNUZ, mma.E5M2FNUZ)
		u.Step, u.CPlaces, u.SumPlaces = pick(r, 4, 8, u.Op.K), 23+r.IntN(5), 29+r.IntN(6)
		u.Group, u.FirstPlaces = u.Step, u.SumPlaces-1-r.IntN(2)
		if u.Op.In.Bits() == 8 {
			u.Group /= 2
		}
	case "cdna4":
		u.Op.In, u.Op.K = pick(r, mma.E4M3, mma.E5M2), 32
		u.Step, u.Group, u.Places, u.CPlaces, u.SumPlaces = 16, 8, 11+r.IntN(5), 24, 29+r.IntN(6)
		u.FirstPlaces = u.SumPlaces - 1
	case "amx":
		u.Op.K = pick(r, 16, 32)
		u.Step = u.Op.K / pick(r, 1, 1, 2)
		u.Group = u.Step / pick(r, 2, 2, 4)
	case "bfdot":
		u.Op.K, u.Step, u.Rounding = pick(r, 2, 4, 8), 2, mma.ToOdd
		u.Step = pick(r, 2, min(4, u.Op.K))
	case "groups":
		u.Op.In, u.Op.K, u.Op.Scale, u.Op.ScaleBlock = mma.E2M1, 64, pick(r, mma.UE8M0, mma.UE4M3), pick(r, 16, 32)
		u.Step, u.Group, u.Places, u.Rounding = pick(r, 64, 64, 32), pick(r, 8, 16, u.Op.ScaleBlock), 28+r.IntN(12), mma.TowardZero
	}
	if u.Op.Out == mma.BF16 {
		u.Rounding = mma.TowardZero
	}
	return u
}

func (u Unit) String() string {
	return fmt.Sprintf("%v k%d step %d group %d places %d c %d sum %d first %d", u.Op, u.Op.K, u.Step, u.Group, u.Places, u.CPlaces, u.SumPlaces, u.FirstPlaces)
}

// Modes implements [mma.Unit].
func (u Unit) Modes() []mma.Mode { return mma.PlainModes(u.Ops()) }

// Ops implements [mma.OpUnit].
func (u Unit) Ops() []mma.Op { return []mma.Op{u.Op} }

// Run implements [mma.Unit].
func (u Unit) Run(ctx context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	return u.RunOp(ctx, u.Op, mma.ScaledBatch{Batch: batch})
}

// RunOp implements [mma.OpUnit].
func (u Unit) RunOp(_ context.Context, op mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	if err := batch.Check(op); err != nil {
		return nil, err
	}
	d := make([]uint64, batch.Len())
	for i := range d {
		d[i] = u.dot(batch.Vector(i))
	}
	return d, nil
}

func (u Unit) dot(v mma.ScaledVector) uint64 {
	step := map[string]func(a, b []value, c uint64) uint64{
		"rdna3": u.rdna, "rdna4": u.rdna, "cdna2": u.cdna2, "cdna3": u.cdna3, "amx": u.amx, "bfdot": u.bfdot,
	}[u.Family]
	a, b := make([]value, u.Op.K), make([]value, u.Op.K)
	for i := range a {
		a[i], b[i] = read(u.Op.In, v.A[i]), read(u.Op.B(), v.B[i])
	}
	c := v.C
	if u.Family == "cdna2" && flushed(mma.FP32, read(mma.FP32, c)).x == 0 {
		c = 0
	}
	for at := 0; at < u.Op.K; at += u.Step {
		switch u.Family {
		case "groups":
			c = u.groups(a, b, c, v, at)
		case "cdna4":
			c = u.cdna4(a[at:at+u.Step], b[at:at+u.Step], c, v, at)
		default:
			c = step(a[at:at+u.Step], b[at:at+u.Step], c)
		}
	}
	return c
}

func products(a, b []value, each func(value) value) []value {
	p := make([]value, len(a))
	for i := range p {
		p[i] = times(each(a[i]), each(b[i]))
	}
	return p
}

func kept(v value) value { return v }

func total(values []value) (sum float64) {
	for _, v := range values {
		sum += v.x
	}
	return sum
}

func (u Unit) rdna(a, b []value, pattern uint64) uint64 {
	in, out, third := u.Op.In, u.Op.Out, u.Family == "rdna3"
	each, c := kept, read(out, pattern)
	if third && in == mma.BF16 {
		each = func(v value) value { return flushed(in, v) }
	}
	if third && out != mma.FP16 {
		if c = flushed(out, c); c.x == 0 {
			c.e = none
		}
	}
	p := products(a, b, each)
	nans := map[mma.Format][3]uint64{mma.FP32: {0xffc00a3d, 0xffc00000, 1 << 22}, mma.FP16: {0xfe3d, 0xfe00, 1 << 9}, mma.BF16: {0xfffd, 0xffc0, 1 << 6}}[out]
	if in.Bits() == 8 {
		nans[1] = nans[0]
	}
	switch sum := total(p); {
	case slices.ContainsFunc(slices.Concat(a, b), func(v value) bool { return math.IsNaN(v.x) }):
		return nans[0]
	case math.IsNaN(c.x) && !math.IsNaN(sum):
		return pattern | nans[2]
	case !finite(sum + c.x):
		return write(out, sum+c.x, nans[1])
	case c.x == 0 && largest(p) == none:
		return 0
	}
	unit, sum := max(largest(p)-u.Places, c.e-u.CPlaces), 0.0
	if third {
		for _, t := range append(p, c) {
			if sum += whole(math.Trunc).to(t.x, unit); math.Signbit(t.x) != math.Signbit(c.x) {
				sum += math.Copysign(math.Ldexp(1, unit), t.x)
			}
		}
	} else {
		for group := range slices.Chunk(p, u.Group) {
			sum += whole(math.Floor).to(whole(math.Floor).aligned(group, largest(group)-u.Places), unit)
		}
		if c.e >= unit {
			sum += whole(math.Floor).to(c.x, unit)
		}
	}
	if out == mma.FP16 {
		return write(out, whole(math.RoundToEven).bits(sum, 11, out)+0, 0)
	}
	if third && math.Abs(whole(math.RoundToEven).bits(sum, 24, mma.FP64)) < 0x1p-126 {
		return 0
	}
	return write(mma.FP32, whole(math.RoundToEven).bits(sum, 24, mma.FP32)+0, 0) >> (32 - out.Bits())
}

func (u Unit) cdna3(a, b []value, pattern uint64) uint64 {
	down, p, c := whole(math.Floor), products(a, b, kept), read(mma.FP32, pattern)
	for i := range p {
		if math.Abs(p[i].x) >= 0x1p128 {
			p[i].x *= math.Inf(1)
		}
	}
	if sum := total(p) + c.x; !finite(sum) {
		return write(mma.FP32, sum, 0xffc00000)
	}
	lanes, sum := u.Step/u.Group, 0.0
	for lane := range lanes {
		var own []value
		for i := lane; i < len(p); i += lanes {
			own = append(own, p[i])
		}
		sum += down.to(whole(math.Trunc).aligned(own, largest(own)-u.Places), largest(p)-u.Places)
	}
	return u.cdnaJoin(value{sum, largest(p)}, c, lanes > 1)
}

// cdna4 is the rule for fp8 and narrower formats, for the step that starts at a position.
func (u Unit) cdna4(a, b []value, pattern uint64, v mma.ScaledVector, from int) uint64 {
	down, p, c := whole(math.Floor), products(a, b, kept), read(mma.FP32, pattern)
	scale := 1.0
	if u.Op.Scale != 0 {
		scale = u.Op.Scale.Float(v.SA[from/u.Op.ScaleBlock]) * u.Op.Scale.Float(v.SB[from/u.Op.ScaleBlock])
	}
	if sum := total(p)*scale + c.x; !finite(sum) {
		return write(mma.FP32, sum, 0xffc00000)
	}
	sum := value{0, none}
	for run := range slices.Chunk(p, u.Group) {
		sum.e = max(sum.e, largest(run))
		sum.x = down.to(sum.x, sum.e-24) + down.to(whole(math.Trunc).aligned(run, largest(run)-u.Places), sum.e-24)
	}
	return u.cdnaJoin(value{sum.x * scale, sum.e + math.Ilogb(scale)}, c, true)
}

// cdnaJoin adds the sum of a step's products to c, which it may drop if that is far below.
func (u Unit) cdnaJoin(products, c value, drops bool) uint64 {
	down, top := whole(math.Floor), max(products.e, c.e)
	sum := down.to(products.x, top-u.SumPlaces)
	if !drops || c.e >= top-u.CPlaces-1 {
		sum += down.to(c.x, top-u.CPlaces)
	}
	if sum != 0 {
		sum = down.to(sum, max(math.Ilogb(sum), -126)-u.FirstPlaces)
	}
	return write(mma.FP32, whole(math.RoundToEven).bits(sum, 24, mma.FP32)+0, 0)
}

// tree adds neighbours in pairs, and rounds the terms and every sum.
func tree(terms []value, round func(float64) float64) float64 {
	if n := len(terms) / 2; n > 0 {
		return round(plus(tree(terms[:n], round), tree(terms[n:], round)))
	}
	return round(terms[0].x)
}

func (u Unit) cdna2(a, b []value, pattern uint64) uint64 {
	round := func(x float64) float64 {
		return flushed(mma.FP32, value{x: whole(math.RoundToEven).bits(x, 24, mma.FP32)}).x
	}
	p := products(a, b, func(v value) value { return value{flushed(u.Op.In, v).x + 0, v.e} })
	return write(mma.FP32, round(plus(mma.FP32.Float(pattern), tree(p, round))), 0x7fc00000)
}

func (u Unit) bfdot(a, b []value, pattern uint64) uint64 {
	round := func(x float64) float64 { return whole(toOdd).bits(flushed(mma.FP32, value{x: x}).x, 24, mma.FP32) }
	p := products(a, b, func(v value) value { return flushed(u.Op.In, v) })
	return write(mma.FP32, round(plus(round(mma.FP32.Float(pattern)), tree(p, round))), 0x7fc00000)
}

func (u Unit) amx(a, b []value, pattern uint64) uint64 {
	round := func(x float64) float64 {
		x = flushed(mma.FP32, value{x: whole(math.RoundToEven).bits(x, 24, mma.FP64)}).x
		return whole(math.RoundToEven).bits(x, 24, mma.FP32)
	}
	each := kept
	if u.Op.In == mma.BF16 {
		each = func(v value) value { return flushed(mma.BF16, v) }
	}
	chains := make([]value, u.Step/u.Group)
	for i, p := range products(a, b, each) {
		chain := &chains[i%len(chains)]
		chain.x = round(plus(chain.x, p.x))
	}
	return write(mma.FP32, round(plus(round(mma.FP32.Float(pattern)), tree(chains, round))), 0x7fc00000)
}

// groups is NVIDIA's rule for fp4 with block scales, for the step that starts at a position.
func (u Unit) groups(a, b []value, pattern uint64, v mma.ScaledVector, from int) uint64 {
	scale := func(pattern uint64) value {
		x := u.Op.Scale.Float(pattern)
		if u.Op.Scale == mma.UE4M3 {
			return read(mma.E4M3, pattern&0x7f)
		}
		return value{x, int(pattern) - 127}
	}
	terms := []value{times(read(mma.FP32, pattern), value{x: 1})}
	for at := from; at < from+u.Step; at += u.Group {
		p := products(a[at:at+u.Group], b[at:at+u.Group], kept)
		sum := times(scale(v.SA[at/u.Op.ScaleBlock]), scale(v.SB[at/u.Op.ScaleBlock]))
		if sum.x *= total(p); largest(p) == none {
			sum.e = none
		}
		terms = append(terms, sum)
	}
	sum := whole(math.Trunc).aligned(terms, max(largest(terms), -139)-u.Places)
	return write(mma.FP32, whole(math.Trunc).bits(sum, 24, mma.FP32)+0, 0x7fffffff)
}
