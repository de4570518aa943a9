package call

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// limits are the inputs for which a twin is not claimed. The zero value claims all.
type limits struct {
	zeroSigns, specials bool
	extremes            bool // with all results outside the normal range
}

func (l limits) allows(k kind) bool {
	return k < extremes || !l.extremes && (k != specials || !l.specials)
}

// check is the outcome of running fresh whole matrices on the library and on a guess.
type check struct {
	seed               uint64
	elements, matrices int
	mismatches         int
	needs              limits // the least that would excuse the mismatches
	inexcusable        []sample
	lessons            []sample // some of the mismatches
	example            string
	nans               map[uint64]bool
}

// plan returns the whole plan of a guess.
func (s *search) plan(g *guess) twin.Plan {
	plan := g.plan
	plan.Split, plan.Shape = *g.splits[0], [3]int{s.M, s.K, s.N}
	if g.model.Out != s.Out {
		plan.Cast = s.Out
	}
	for i, split := range g.splits {
		if split != nil && split.String() != plan.Split.String() {
			plan.Edges = append(plan.Edges, s.regions[i].edges(*split)...)
		}
	}
	return plan
}

// verify draws at least two matrices of each kind, and more until it has that many elements or has spent enough. It
// stops at a matrix with a mismatch that no limit excuses.
func (s *search) verify(g *guess, within limits, wanted int, seed uint64) check {
	s.step = "verifying"
	defer func(search *rand.Rand) { s.Rand = search }(s.Rand)
	s.Rand = rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // test data
	c, plan := check{seed: seed, nans: map[uint64]bool{}}, s.plan(g)
	kinds := slices.DeleteFunc(slices.Concat(ordinaryKinds, cornerKinds), func(k kind) bool { return !within.allows(k) })
	least, most := s.affords(1<<25, 2*len(kinds), 8*len(kinds)), s.affords(1<<26*math.Max(1, float64(wanted)/100_000), 0, wanted/40)
	for ; (c.matrices < least || c.elements < wanted && c.matrices < most) && c.inexcusable == nil && s.varying == 0 && s.err == nil; c.matrices++ {
		// C would hide the rounding errors of sums that cancel, so every third round has none.
		d := draw{kind: kinds[c.matrices%len(kinds)], rows: indexes(s.M), columns: indexes(s.N), withC: c.matrices/len(kinds)%3 != 1}
		s.fill(d)
		s.run()
		predicted, ok := s.predict(g, plan, &s.whole)
		before := c.mismatches
		if s.compare(&c, g, within, d.kind, predicted, ok); c.mismatches > before && (before == 0 || c.inexcusable != nil) {
			s.varies(8)
		}
		s.clear()
	}
	return c
}

func (s *search) compare(c *check, g *guess, within limits, k kind, predicted twin.Matrix, ok bool) {
	const lessonsEach, lessons = 4, 48
	taught := 0
	for n, label := range s.labels.of {
		i, j := n/s.N, n%s.N
		got, want := predicted.At(i, j), s.whole.d.At(i, j)
		x, y := s.Out.Decode(got), s.Out.Decode(want)
		beyond := ok && (x.Class != mma.Normal || got&^s.Out.SignBit() == s.Out.Largest()) && closeEnough(s.Out, s.Out.Float(got), s.Out.Float(want))
		if g.splits[label] == nil || within.extremes && beyond && got != want {
			continue
		}
		if c.elements++; y.Class == mma.NaN {
			c.nans[want] = true
		}
		bothZero := x.Class == mma.Zero && y.Class == mma.Zero
		if ok && (got == want || x.Class == mma.NaN && y.Class == mma.NaN || bothZero && within.zeroSigns) {
			continue
		}
		inexcusable := false
		switch c.mismatches++; {
		case ok && bothZero:
			c.needs.zeroSigns = true
		case k == specials:
			c.needs.specials = true
		case k == extremes || beyond:
			c.needs.extremes = true
		default:
			inexcusable = true
		}
		if inexcusable && c.inexcusable == nil || c.example == "" {
			c.example = fmt.Sprintf("D[%d, %d] of a random product is %s, where the nearest twin gives %s", i, j, s.Out.Hex(want), s.Out.Hex(got))
		}
		if inexcusable && len(c.inexcusable) < lessonsEach || taught < lessonsEach && len(c.lessons) < lessons {
			lesson := s.part([]int{i}, []int{j})
			lesson.kind, lesson.region, taught = k, int(label), taught+1
			if c.lessons = append(c.lessons, lesson); inexcusable {
				c.inexcusable = append(c.inexcusable, lesson)
			}
		}
	}
}

// holdsFor says for what a guess is claimed, or returns "" if that is everything.
func (s *search) holdsFor(g *guess, l limits) string {
	var clauses []string
	switch {
	case l.extremes:
		size := func(f mma.Format) string {
			low, high := s.ordinaryRange(f)
			return fmt.Sprintf("from 2^%d up to 2^%d", low, high+1)
		}
		sizes := size(s.In)
		if other := size(s.InB); other != sizes {
			sizes += " in A and " + other + " in B"
		}
		clauses = append(clauses, "operands that are zero or have a magnitude "+sizes+", with results in the normal range")
	case l.specials:
		clauses = append(clauses, "finite operands")
	}
	if l.zeroSigns && !l.extremes {
		clauses = append(clauses, "all but the sign of a zero result")
	}
	var outside []string
	left := 0
	for i, r := range s.regions {
		for _, x := range r.blocks {
			if g.splits[i] == nil {
				outside = append(outside, fmt.Sprintf("rows %v of columns %v", ranges(x.rows), ranges(x.columns)))
				left += len(x.rows) * len(x.columns)
			}
		}
	}
	if text := strings.Join(outside, ", and "); len(text) > maxListed {
		clauses = append(clauses, fmt.Sprintf("only the positions in rows %s of columns %s",
			listed(s.regions[0].rows), listed(s.regions[0].columns)))
	} else if left > 0 {
		clauses = append(clauses, fmt.Sprintf("all positions but the %d in %s", left, text))
	}
	return strings.Join(clauses, ", and ")
}

// maxListed bounds the text of a list of positions.
const maxListed = 600

// listed writes the first ranges of a list, as many as a sentence can hold.
func listed(list []int) string {
	all := ranges(list)
	return fmt.Sprint(all[:min(len(all), 16)])
}
