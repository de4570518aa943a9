package fit

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// The extra alignment bits that are tried first. Wider aligners are tried only if none of these fits.
const (
	MinExtra = -16
	MaxExtra = 17
)

// MinResultBits is the narrowest result that is tried.
func MinResultBits(sums mma.Format) int {
	if sums.Bits() <= 8 {
		return min(2, sums.Precision())
	}
	return max(sums.Precision()+MinExtra, 8)
}

// MinFloor is the lowest alignment floor that is tried.
func MinFloor(op mma.Op) int {
	lowestProduct := vectors.Smallest(op.In) + vectors.Smallest(op.B())
	if op.Scale != 0 {
		lowestProduct += 2 * vectors.SmallestScale(op.Scale)
	}
	return max(lowestProduct, op.Out.MinExponent()-op.Out.Precision()-16)
}

// maxAligners bounds those of a tier.
const maxAligners = 1024

// core holds the parameters of a model that ordinary values depend on.
type core struct {
	id                        uint32 // its index among the cores of its tier that have a Join, or that have none
	aligner                   uint16 // the index of its aligner in that tier, counted anew for wide sums
	extra, resultBits         int8
	alignment, rounding, join mma.Rounding
	exact, normalise, wide    bool
}

func (c core) model(op mma.Op, order twin.Order) twin.Model {
	return twin.Model{
		In: op.In, Out: op.Out, Variant: op.Variant, Order: order, Exact: c.exact, ExtraBits: int(c.extra), Alignment: c.alignment,
		NormaliseProducts: c.normalise, Rounding: c.rounding, ResultBits: int(c.resultBits), Join: c.join, WideSums: c.wide,
		Overflow: twin.OverflowInfinity, Zero: twin.ZeroPositive,
	}
}

// branch is an order, with the cores that no observation has yet refuted.
type branch struct {
	order  twin.Order
	joined bool   // whether its cores have a Join
	cores  []core // shared between branches, so never changed in place
}

// tier is a part of the family. A later tier can imitate an earlier one, and would leave every feature in doubt,
// so it is tried only when all before it are refuted.
type tier struct {
	orders         []twin.Order
	wide           []bool
	minExtra, upTo int
}

func tiers(op mma.Op, orders []twin.Order) []tier {
	all := []tier{{orders, []bool{false}, MinExtra, MaxExtra}}
	either := []bool{false}
	if op.Out.Bits() <= 16 {
		all, either = append(all, tier{orders, []bool{true}, MinExtra, MaxExtra}), append(either, true)
	}
	if len(orders) == 1 {
		all = append(all, tier{shape.Unfused(orders[0]), either, MinExtra, MaxExtra})
	}
	return append(all, tier{orders, either, MaxExtra + 1, twin.MaxExtraBits})
}

// cores lists a tier's cores, plainest first. widest is the width of the widest result that the unit has given.
func (t tier) cores(out mma.Format, joined bool, widest int) (cores []core) {
	aligners := []core{{exact: true}}
	for extra := t.minExtra; extra <= t.upTo; extra++ {
		for _, rule := range Roundings() {
			aligners = append(aligners, core{extra: int8(extra), alignment: rule}, core{extra: int8(extra), alignment: rule, normalise: true})
		}
	}
	joins := []mma.Rounding{0}
	if joined {
		joins = mma.Roundings()
	}
	for n, wide := range t.wide {
		sums := twin.Model{Out: out, WideSums: wide}.SumFormat()
		for bits := sums.Precision(); bits >= MinResultBits(sums) && (joined || bits >= widest); bits-- {
			for i, c := range aligners {
				c.aligner, c.wide, c.resultBits = uint16(n*len(aligners)+i), wide, int8(bits)
				for _, c.rounding = range mma.Roundings() {
					for _, c.join = range joins {
						c.id = uint32(len(cores))
						cores = append(cores, c)
					}
				}
			}
		}
	}
	return cores
}

// open lists the branches of a tier. Orders that treat c and product 0 alike share the work of refuting cores with
// the vectors that have no other term.
func (s *Search) open(t tier) (branches []branch) {
	widest := 0
	var pairs []int
	for i, o := range s.seen {
		widest = max(widest, Width(s.op.Out, o.D))
		if len(o.A) <= 1 && o.touches == 0 && !o.Scaled() {
			pairs = append(pairs, i)
		}
	}
	s.universe, s.verdicts = 0, map[trialKey]*trial{}
	all, sifted := map[bool][]core{}, map[trialKey][]core{}
	for _, order := range t.orders {
		for _, joined := range []bool{false, true} {
			if joined && !joinable(order) {
				continue
			}
			if all[joined] == nil {
				all[joined] = t.cores(s.op.Out, joined, widest)
				if s.recorded {
					all[joined] = slices.DeleteFunc(all[joined], func(c core) bool {
						return !c.plain(twin.Model{Out: s.op.Out, WideSums: c.wide}.SumFormat().Precision(), widest)
					})
				}
				s.universe = max(s.universe, int(all[joined][len(all[joined])-1].id)+1)
			}
			cores := all[joined]
			if len(t.orders) > 1 && len(pairs) > 0 {
				small := shape.Project(order, []int{0}, joined)
				key := trialKey{order: small.String(), joined: joined}
				if _, known := sifted[key]; !known {
					sifted[key] = s.sift(branch{small, joined, cores}, pairs)
				}
				cores = sifted[key]
			}
			branches = append(branches, branch{order, joined, cores})
		}
	}
	return branches
}

// joinable reports whether an order has a block without products, which may be an IEEE 754 addition.
func joinable(order twin.Order) bool {
	return slices.ContainsFunc(order.Blocks(), func(b twin.Block) bool { return len(b.Products) == 0 })
}

// Roundings lists the rules that are tried for an aligner. Sums may also be rounded to odd.
func Roundings() []mma.Rounding {
	return []mma.Rounding{mma.TowardZero, mma.NearestEven, mma.NearestAway, mma.Up, mma.Down}
}
