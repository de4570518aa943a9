package twin

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Plan says how a library call uses its instruction: which k go to which accumulator, how the accumulators are
// joined, and what follows. The zero value chains the instruction along k, starting from C.
//
// Outside the instruction, arithmetic is IEEE 754's, to nearest even, in fp32; or in fp64 if the instruction gives that.
// A plan is stored and sent as the text that [ParsePlan] reads.
type Plan struct {
	Split Split
	C     CEntry
	// Alpha, if set, multiplies the sum, with any C that has entered it.
	Alpha *float64
	// Cast, if set, is the format to which the result is rounded.
	Cast mma.Format
	// Saturate makes the cast give the largest finite number for all that is larger, infinities included.
	Saturate bool
	// Flush makes a zero of a sum that is below the normal range of the result, as x86's conversion to bf16 does.
	Flush bool
	// NaN is the pattern of a NaN result. Zero means the format's usual quiet one.
	NaN uint64

	// Shape, if set, is the m, k and n at which a library was seen to follow the plan. At another it may not.
	Shape [3]int
	// Edges give some elements another split, as the kernels for a library's edge tiles do. They apply only at that
	// shape. A later one prevails.
	Edges []Edge
}

// CEntry says where C, or a bias, enters. With the zero value, the first chain starts from it.
type CEntry string

// The other places for C. All chains then start from zero.
const (
	CFirst CEntry = "first" // it is added to the first part of the outermost split, before any other part is
	CLast  CEntry = "last"  // the result is sum × alpha + C, rounded once
)

// Split cuts k into parts, and joins their sums. The zero value is one chain of the instruction, whose last turn is
// padded with zeros. Any other has either Runs or Parts.
type Split struct {
	// Backward makes a chain take its k from the last to the first.
	Backward bool

	// Runs holds the lengths of runs of neighbouring k. The last length repeats.
	Runs      []int
	Remainder Remainder
	// Parts is a number of runs, each of as few whole tiles as will cover k, so the last may be short or empty.
	Parts int
	// Tile is the width of those tiles, or of those in which a remainder is shared.
	Tile int
	// Stripe, if set, cuts k into stripes of this width instead, and deals them to the Parts in turn. The lanes of a
	// vector register have stripes of 1.
	Stripe int
	// Tail is a number of k at the end that are not dealt, but all go to the first part, as after an unrolled loop.
	Tail int

	// Each says how each part is cut further, as if its k were all. The last entry serves all the parts that are left.
	Each []Split
	// Store, if set, rounds the sum of each part, as a workspace does.
	Store mma.Format
	Join  Join
	// Sum, if set, rounds the result of each addition in the join, as when it is stored in the output.
	Sum mma.Format
}

// Remainder says what becomes of k that do not fill a run. With the zero value, the last run is short.
type Remainder string

// The other ways, for runs of one length.
const (
	RemainderFirst Remainder = "first"
	// RemainderShared halves the last whole run and the remainder. The first half gets an odd position; with a Tile, it is
	// the half rounded down, and then up to whole tiles.
	RemainderShared Remainder = "shared"
)

// Join is the order in which the sums of parts are added. The zero value adds them to +0, from the left. Beside the
// constants it may be a tree of the parts' numbers, such as "(2 (0 1) 3)", in which each list is added from the left.
type Join string

// The joins that have a name.
const (
	JoinFirst  Join = "first"  // from the left, starting from the first part and not from +0, which shows only in a zero's sign
	JoinChain  Join = "chain"  // no addition: each part's first chain starts from the sum of the part before
	JoinPairs  Join = "pairs"  // neighbours, and then neighbouring pairs: ((0 1) (2 3))
	JoinHalves Join = "halves" // the second half onto the first, again and again: ((0 2) (1 3))
)

// The limits of a plan.
const (
	maxPlanText  = 64 << 10
	maxPlanDepth = 8   // splits within splits
	maxJoinDepth = 256 // lists within lists
	maxParts     = 1 << 16
	maxRun       = 1 << 40
)

// IsZero reports whether the plan is the zero value.
func (p Plan) IsZero() bool { return p.Cast == 0 && p.plain(0) && p.Shape == [3]int{} }

// plain reports whether the plan leaves the results of one chain in that format as they are.
func (p *Plan) plain(out mma.Format) bool {
	return p.Split.isChain() && !p.Split.Backward && p.Edges == nil && p.C == "" && p.Alpha == nil && cmp.Or(p.Cast, out) == out && !p.Saturate && !p.Flush && p.NaN == 0
}

// Equal reports whether two plans are the same description. Others may still give the same bits.
func (p Plan) Equal(other Plan) bool { return p.String() == other.String() }

func (s *Split) isChain() bool { return len(s.Runs) == 0 && s.Parts == 0 }

var oneChain Split

// within returns the split of part i.
func (s *Split) within(i int) *Split {
	if len(s.Each) == 0 {
		return &oneChain
	}
	return &s.Each[min(i, len(s.Each)-1)]
}

// Validate reports whether the plan is well formed. [Plan.Check] also says whether it suits a model and a k.
func (p Plan) Validate() error {
	switch {
	case p.C != "" && p.C != CFirst && p.C != CLast:
		return fmt.Errorf("c enters at the start, first or last, not %.20q", p.C)
	case p.Alpha != nil && (math.IsNaN(*p.Alpha) || math.IsInf(*p.Alpha, 0)):
		return errors.New("alpha must be a finite number")
	case p.Cast != 0 && !p.Cast.Valid():
		return errors.New("the cast has no valid format")
	}
	return cmp.Or(p.Split.validate(0), p.validateEdges())
}

func (s *Split) validate(depth int) error {
	for _, n := range s.Runs {
		if n < 1 || int64(n) > maxRun {
			return fmt.Errorf("a run holds 1 to 2^40 products, not %d", n)
		}
	}
	for _, f := range []mma.Format{s.Store, s.Sum} {
		if f != 0 && (!f.Valid() || !f.HasInf()) {
			return errors.New("sums can be stored only in a format with infinities, such as bf16 or fp16")
		}
	}
	switch {
	case s.Backward && !s.isChain():
		return errors.New("only a chain can run backward")
	case s.Tail < 0 || s.Tail > 0 && s.Stripe == 0:
		return errors.New("only stripes have a tail")
	case s.isChain() && (s.Remainder != "" || s.Tile != 0 || s.Stripe != 0 || s.Each != nil || s.Store != 0 || s.Sum != 0 || s.Join != ""):
		return errors.New("a split needs the lengths of its runs, or a number of parts")
	case s.isChain():
		return nil
	case depth >= maxPlanDepth:
		return fmt.Errorf("splits nest at most %d deep", maxPlanDepth)
	case s.Parts < 0 || s.Parts > maxParts || len(s.Runs) > maxParts || len(s.Each) > maxParts:
		return fmt.Errorf("a split names 1 to %d parts", maxParts)
	case len(s.Runs) > 0 && (s.Parts != 0 || s.Stripe != 0):
		return errors.New("a split has either runs or a number of parts, not both")
	case s.Remainder != "" && s.Remainder != RemainderFirst && s.Remainder != RemainderShared:
		return fmt.Errorf("a remainder is first, last or shared, not %.20q", s.Remainder)
	case s.Remainder != "" && len(s.Runs) != 1:
		return errors.New("a remainder is first or shared only among runs of one length")
	case min(s.Tile, s.Stripe) < 0 || max(s.Tile, s.Stripe) > 1<<20:
		return errors.New("a tile or a stripe is 1 to 2^20 wide")
	case s.Tile != 0 && (s.Stripe != 0 || len(s.Runs) > 0 && s.Remainder != RemainderShared):
		return errors.New("only equal runs and a shared remainder have tiles")
	case s.Tile != 0 && len(s.Runs) > 0 && s.Runs[0]%s.Tile != 0:
		return fmt.Errorf("a run of %d is not whole tiles of %d", s.Runs[0], s.Tile)
	}
	if s.Join != "" && !slices.Contains([]Join{JoinFirst, JoinChain, JoinPairs, JoinHalves}, s.Join) {
		if _, _, err := parseJoin(s.Join); err != nil {
			return err
		}
	}
	for i := range s.Each {
		if err := s.Each[i].validate(depth + 1); err != nil {
			return err
		}
	}
	return nil
}

// Check reports whether a model can follow the plan for dot products of length k.
func (p Plan) Check(m Model, k int) error {
	if err := p.Validate(); err != nil {
		return err
	}
	if err := validateNaN(cmp.Or(p.Cast, m.Out), p.NaN); err != nil {
		return err
	}
	together := max(m.ScaleBlock, 1)
	if m.Sparse != 0 {
		together = max(together, m.Sparse.Group())
	}
	for i := 0; i < len(p.Edges) && k == p.Shape[1]; i++ {
		if err := p.Edges[i].Split.check(k, together); err != nil {
			return err
		}
	}
	return p.Split.check(k, together)
}

// check sees that no cut parts positions that share a scale or a group of a sparse row.
func (s *Split) check(k, together int) error {
	if together > 1 && (s.Backward || s.Tail != 0) {
		return errors.New("a mode with scales or sparsity takes no backward chain and no tail")
	}
	if s.isChain() {
		return nil
	}
	n := s.count(k)
	if _, err := s.Join.tree(n); err != nil {
		return fmt.Errorf("at k = %d, %w", k, err)
	}
	var checked *Split
	for i, length := 0, 0; i < n; i++ {
		part := s.part(&positions{length: k}, i)
		if part.length > 0 && (part.start%together != 0 || part.width%together != 0) {
			return fmt.Errorf("at k = %d the plan cuts through %d values that share a scale or a sparse group: use multiples of that", k, together)
		}
		if inner := s.within(i); inner != checked || part.length != length {
			if err := inner.check(part.length, together); err != nil {
				return err
			}
			checked, length = inner, part.length
		}
	}
	return nil
}

// positions lists some of the positions of its parent, or of k if it has none: a run, or stripes of a width whose
// starts are a period apart. Its last few may instead be the tail, which is the last few of the parent's.
type positions struct {
	parent        *positions
	start, length int
	width, period int
	tail, end     int // end is the parent's length
}

// span returns the k of position i, and how many positions from there are neighbours in k.
func (p *positions) span(i int) (k, n int) {
	k, n = p.start+i, p.length-i
	if n <= p.tail {
		k = p.end - n
	} else if p.width != 0 {
		k, n = p.start+i/p.width*p.period+i%p.width, min(n-p.tail, p.width-i%p.width)
	}
	if p.parent == nil {
		return k, n
	}
	k, limit := p.parent.span(k)
	return k, min(n, limit)
}

// count is the number of parts into which the split cuts k positions.
func (s *Split) count(k int) int {
	if s.Parts != 0 {
		return s.Parts
	}
	for i, n := range s.Runs {
		if k <= n || i == len(s.Runs)-1 {
			return i + max(ceilDiv(k, n), 1)
		}
		k -= n
	}
	return 1
}

// part returns the positions of part i.
func (s *Split) part(of *positions, i int) positions {
	k := of.length
	if s.Stripe != 0 {
		start, period := i*s.Stripe, s.Parts*s.Stripe
		dealt, tail := max(k-s.Tail, 0), 0
		if i == 0 {
			tail = k - dealt
		}
		return positions{of, start, dealt/period*s.Stripe + min(max(dealt%period-start, 0), s.Stripe) + tail, s.Stripe, period, tail, k}
	}
	start := min(s.boundary(k, i), k)
	return positions{parent: of, start: start, length: min(s.boundary(k, i+1), k) - start}
}

// boundary is where run i starts, which may be beyond k.
func (s *Split) boundary(k, i int) int {
	if s.Parts != 0 {
		return i * roundUp(ceilDiv(k, s.Parts), max(s.Tile, 1))
	}
	listed, start := min(i, len(s.Runs)-1), 0
	for _, n := range s.Runs[:listed] {
		start += n
	}
	run := s.Runs[listed]
	start += (i - listed) * run
	switch rest := run + k%run; {
	case i == 0 || k%run == 0:
	case s.Remainder == RemainderFirst:
		return start - run + k%run
	case s.Remainder == RemainderShared && i == k/run && s.Tile == 0:
		return start - run + ceilDiv(rest, 2)
	case s.Remainder == RemainderShared && i == k/run:
		return start - run + roundUp(rest/2, s.Tile)
	}
	return start
}

// joinTree is a part's number, or terms that are added from the left.
type joinTree struct {
	part  int
	terms []joinTree
}

// tree returns the join of n parts. It is nil for the two that need none.
func (j Join) tree(n int) (*joinTree, error) {
	switch j {
	case "", JoinChain:
		return nil, nil
	case JoinFirst, JoinPairs, JoinHalves:
	default:
		tree, parts, err := parseJoin(j)
		if err == nil && parts != n {
			err = fmt.Errorf("the plan has %d parts, but its join adds %d: it was made for another k", n, parts)
		}
		return tree, err
	}
	if n > maxParts {
		return nil, fmt.Errorf("the plan has %d parts, and at most %d can have the join %s: use longer runs", n, maxParts, j)
	}
	level := make([]joinTree, n)
	for i := range level {
		level[i].part = i
	}
	if j == JoinFirst {
		return &joinTree{terms: level}, nil
	}
	for len(level) > 1 {
		next := make([]joinTree, ceilDiv(len(level), 2))
		for i := range next {
			x, y := 2*i, 2*i+1
			if j == JoinHalves {
				x, y = i, i+len(next)
			}
			if next[i] = level[x]; y < len(level) {
				next[i] = joinTree{terms: []joinTree{level[x], level[y]}}
			}
		}
		level = next
	}
	return &level[0], nil
}
