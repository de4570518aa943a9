package probes

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// The names of the features that a result has only where they apply.
const (
	ExactIntegers = "exact_integers" // bool: whether sums of small whole numbers are right
	GroupSize     = "group_size"     // products whose sum is passed on without being rounded
	PlacesBelowC  = "places_below_c" // that products keep when c is the largest term
	PlacesOfC     = "places_of_c"    // that c keeps below the largest product
	RoundingOfC   = "rounding_of_c"  // an mma.Rounding
	Scaling       = "scaling"        // "products" or "group_sums": to what block scales apply
	ZeroScale     = "zero_scale"     // "zero": what a block with a scale of zero gives
	NaNScale      = "nan_scale"      // "nan", or "nan_unless_zeros" if a block of zeros hides it
	SparseBlock   = "sparse_block"   // values of a, zeros included, whose stored products share a block
)

// stageFeature is a probe that only some units give an answer to.
type stageFeature struct {
	name string
	// of reads the value from a model, or gives nil where there is none. rivals lists those that the evidence refutes.
	of     func(twin.Model) any
	rivals func(*session) []rival
	reason string
	// read takes the place of those, for a feature that results show directly.
	read func(*session) (f Feature, applies bool)
}

var stageSuite = []stageFeature{
	{name: ExactIntegers, read: (*session).exactIntegers},
	{
		name: GroupSize, of: groupSize, reason: "the sum of each group goes to its block without being rounded",
		rivals: func(s *session) []rival {
			return []rival{{s.twin, inOrder(s.twin, roundedOrder(s.twin)), "no groups"}}
		},
	},
	besideC(PlacesBelowC, func(incoming, c *twin.Aligner) any { return incoming.Bits - 1 + c.Headroom },
		func(incoming, c *twin.Aligner, more int) { incoming.Bits += more }),
	besideC(PlacesOfC, func(_, c *twin.Aligner) any { return c.Bits - 1 }, func(_, c *twin.Aligner, more int) { c.Bits += more }),
	besideC(RoundingOfC, func(_, c *twin.Aligner) any { return c.Rounding.String() },
		func(_, c *twin.Aligner, more int) {
			all := mma.Roundings()
			c.Rounding = all[(slices.Index(all, c.Rounding)+len(all)+more)%len(all)]
		}),
	{
		name: Scaling, of: scaling,
		rivals: func(s *session) []rival {
			unscaled := s.twin
			unscaled.Scale, unscaled.ScaleBlock = 0, 0
			return []rival{
				{s.twin, inOrder(s.twin, roundedOrder(s.twin)), "each product scaled and aligned by itself"}, {s.twin, unscaled, "no scales"},
			}
		},
	},
	{name: ZeroScale, read: (*session).zeroScale},
	{name: NaNScale, read: (*session).nanScale},
	{name: SparseBlock, read: (*session).sparseBlock},
}

// MoreFeatures lists, in the order of a report, the features that a result has only where they apply: to a unit
// with different rules for its stages, with block scales, or with sparsity.
func MoreFeatures() []string {
	names := make([]string, len(stageSuite))
	for i, f := range stageSuite {
		names[i] = f.name
	}
	return names
}

// addStageFeatures adds those that apply.
func (s *session) addStageFeatures(features map[string]Feature) {
	for _, f := range stageSuite {
		if f.read != nil {
			if found, applies := f.read(s); applies {
				features[f.name] = found
			}
		} else if values := possible(s, f.of); f.of(s.twin) != nil && len(values) == 1 && s.complete {
			features[f.name] = exact(values[0], s.against(f.name, f.rivals(s)...)...).because(f.reason)
		} else if f.of(s.twin) != nil {
			features[f.name] = unknown("no vector was found in these formats that tells %v from every other value", f.of(s.twin))
		}
	}
}

func groupSize(m twin.Model) any {
	if r := m.Staged(); m.Order.Uses()[1][0] && r.Group.Result.Bits == 0 {
		return shape.Describe(m.Order).Size
	}
	return nil
}

func scaling(m twin.Model) any {
	switch r := m.Staged(); {
	case m.Scale == 0:
		return nil
	case r.ScaleSums || r.Group.Exponent == twin.ExponentScales:
		return "group_sums"
	}
	return "products"
}

// besideC is a feature of the two aligners where products, or their sums, meet c. It applies if c has a rule of its own.
func besideC(name string, value func(incoming, c *twin.Aligner) any, change func(incoming, c *twin.Aligner, more int)) stageFeature {
	find := func(r *twin.Rules) (incoming, c *twin.Aligner) {
		if r.Fused != (twin.Stage{}) {
			return &r.Fused.Products, &r.Fused.Accumulator
		}
		return &r.Join.Sums, &r.Join.Accumulator
	}
	return stageFeature{
		name: name,
		of: func(m twin.Model) any {
			incoming, c := find(new(m.Staged()))
			if m.Rules == nil || incoming.Bits == 0 || c.Bits == 0 || *incoming == *c {
				return nil
			}
			// A first rounding of the sum hides the places beyond its own.
			if first := stagesOf(m).across.FirstBits; name == PlacesBelowC && first != 0 && incoming.Bits+c.Headroom > first {
				return nil
			}
			return value(incoming, c)
		},
		rivals: func(s *session) (list []rival) {
			for _, more := range []int{-1, 1} {
				rules := s.twin.Staged()
				incoming, c := find(&rules)
				change(incoming, c, more)
				list = append(list, rival{s.twin, s.twin.WithRules(rules), fmt.Sprint(value(incoming, c))})
			}
			return list
		},
	}
}

// exactIntegers tries sums whose terms and results are all whole numbers below 8.
func (s *session) exactIntegers() (Feature, bool) {
	if s.twin.Rules == nil {
		return Feature{}, false
	}
	var sums [][2]int64
	list := cases.List{Op: s.op}
	for _, sum := range [][2]int64{{1, -1}, {-1, 1}, {3, -1}, {1, 2}, {-1, -2}, {0, -1}, {-3, 0}} {
		if list.Add(cases.At(cases.C, sum[0], 0), cases.At(0, sum[1], 0)); len(list.Vectors) > len(sums) {
			sums = append(sums, sum)
		}
	}
	for i, o := range s.try(cases.All(list.Vectors)) {
		c, product := sums[i][0], sums[i][1]
		if d := s.op.Out.Float(o.D); d != float64(c+product) {
			text := fmt.Sprintf("%d %s %d×1 gives %.9g", c, map[bool]string{false: "+", true: "−"}[product < 0], max(product, -product), d)
			return exact(false, s.evidence(o, "%s.", text)).because("sums of small whole numbers can be wrong: " + text), true
		}
	}
	return Feature{}, false
}

// withScale gives c = 1 and one product the first scale of a, in place of 1.
func (s *session) withScale(product int64, scale uint64) cases.Case {
	v, _ := cases.Vector(s.op, cases.At(cases.C, 1, 0), cases.At(0, product, 0))
	c, ones := cases.Of(v), slices.Repeat([]uint64{s.op.Scale.One()}, s.op.Scales())
	c.SA, c.SB = append([]uint64{scale}, ones[1:]...), ones
	return c
}

func (s *session) zeroScale() (Feature, bool) {
	if s.op.Scale == 0 {
		return Feature{}, false
	}
	zero, has := s.op.Scale.Exact(0)
	if !has {
		return notApplicable(fmt.Sprintf("%v has no zero", s.op.Scale)), true
	}
	for _, o := range s.try([]cases.Case{s.withScale(1, zero)}) {
		if o.D == o.C {
			return exact("zero", s.evidence(o, "The product's scale is zero, and d is c.")), true
		}
	}
	return unknown("a product with a scale of zero still changed c"), true
}

func (s *session) nanScale() (Feature, bool) {
	if s.op.Scale == 0 {
		return Feature{}, false
	}
	nan := cmp.Or(map[mma.Scale]uint64{mma.UE4M3: 0x7f}[s.op.Scale], 0xff)
	o := s.try([]cases.Case{s.withScale(1, nan), s.withScale(0, nan)})
	isNaN := func(i int) bool { return i < len(o) && s.op.Out.Decode(o[i].D).Class == mma.NaN }
	switch {
	case isNaN(0) && isNaN(1):
		return exact("nan", s.evidence(o[1], "The scale is a NaN, and so is d, although every product is zero.")), true
	case isNaN(0):
		return exact("nan_unless_zeros", s.evidence(o[0], "The scale is a NaN, and so is d."), s.evidence(o[1], "With only zeros under that scale, d is no NaN.")), true
	}
	return unknown("a scale that is a NaN gave no NaN"), true
}

// sparseBlock rests on verification, which puts the stored products at every pattern of positions.
func (s *session) sparseBlock() (Feature, bool) {
	if s.whole.Sparse == 0 {
		return Feature{}, false
	}
	f := blockSize.read(s)
	if size, known := f.Int(); known && s.complete {
		return exact(2*size, f.Evidence...).because(fmt.Sprintf("the %d stored products are added side by side as dense ones are, wherever they stand", size)), true
	}
	return unknown("it depends on the size of a block, which is unknown"), true
}
