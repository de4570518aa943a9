package call

import (
	"maps"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// node is how some positions of k are added, as the oracle shows it. It is a fork, a spine, or else one chain.
type node struct {
	size int
	// A fork adds two sums whose positions alternate. second marks those of the one that lacks the first position.
	second []bool
	sums   [2]*node
	// A spine adds terms of neighbouring positions to its head, one after another.
	head  *node
	terms []terms

	chain chainStyle
}

// terms is a number of like terms on a spine.
type terms struct {
	count, length int
	sum           *node // nil if the products join the accumulator without a sum of their own
	rounded       bool  // such a single product is rounded first
}

// chainStyle tells apart the chains that a compiler makes of a·b + c.
type chainStyle int

const (
	fused    chainStyle = iota
	rounded             // each product is rounded
	swapped             // the second product starts the chain
	unfused             // the first two are rounded, and the rest are fused
	backward            // the last product starts the chain
)

// surveyor finds the order of addition with few questions, by taking it that the order is regular between the places at
// which it looks. Verification tests that.
type surveyor struct {
	*oracle
	// A thorough one looks at more places, and takes no two sums for alike because their lengths are.
	thorough bool
	budget   int // of nodes
	limit    int // of calls
}

// instructionReach is the most positions that one instruction is taken to put in an order of its own.
const instructionReach = 64

func (s *surveyor) survey(at []int) *node {
	n := len(at)
	if s.budget--; n <= 2 || s.budget < 0 || s.calls > s.limit || s.err != nil {
		return s.oneChain(at)
	}
	last, ok := s.lastToJoin(at)
	if !ok {
		return &node{size: n}
	}
	// The last addition has two sides. second holds what is known of the one without index 0.
	second := map[int]bool{0: false, last: true}
	from, to := s.around(at, last, second)
	if from > 1 { // any other part of that side joins after the index before this one
		s.look(at, last, second, s.later(at, from-1, s.places(from-1, from, to-from)))
	}
	if to-from > 8 { // the steps that found its ends may have passed over narrower stripes of the other side
		s.look(at, last, second, s.some(indexes(to)[from:], s.effort(4+min(20*(to-from)/from, 20))))
	}
	lowest, gaps := n, false
	for i, isSecond := range second {
		if gaps = gaps || !isSecond && i > from; isSecond {
			lowest = min(lowest, i)
		}
	}
	switch {
	case lowest == from && to == n && !gaps:
		return s.spine(at, from)
	case lowest >= n-min(instructionReach, n/3):
		return &node{size: n}
	}
	return s.fork(at, last, lowest, second)
}

// effort is the number of places at which to look, if that many usually do.
func (s *surveyor) effort(places int) int {
	if s.thorough {
		return 8 * places
	}
	return places
}

// places returns indexes between 0 and n: all if they are few. Otherwise it has some at random, and those at which a
// stripe that starts at from and has at least that width would recur.
func (s *surveyor) places(n, from, width int) []int {
	random := s.effort(max(4*s.many, 48))
	if n <= 2*random {
		return indexes(n)[min(1, n):]
	}
	list := s.some(indexes(n)[1:], random)
	for i := 1; i <= 8; i++ {
		list = append(list, n-i)
	}
	for w := 1; w <= 256 && width > 0; w++ {
		for j := 2; j <= max(16, 2*s.many) && from > j*w && from%w == 0 && (w == width || w > width && w&(w-1) == 0); j++ {
			list = append(list, from-j*w)
		}
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// lastToJoin returns an index that joins index 0 only in the last addition. It fails where sums absorb nothing.
func (s *surveyor) lastToJoin(at []int) (last int, ok bool) {
	last, places := len(at)-1, s.places(len(at), 0, 0)
	for range 16 {
		later := s.later(at, last, places)
		if len(later) == 0 {
			return last, true
		}
		last = later[s.IntN(len(later))]
	}
	return 0, false
}

// look finds out on which side of the last addition some indexes lie.
func (s *surveyor) look(at []int, last int, second map[int]bool, list []int) (answers []bool) {
	var questions []question
	for _, i := range list {
		if _, known := second[i]; !known {
			questions, second[i] = append(questions, meet(0, i, last)), false
		}
	}
	for n, first := range s.ask(at, questions...) {
		second[questions[n].q] = !first
	}
	for _, i := range list {
		answers = append(answers, second[i])
	}
	return answers
}

// around returns the neighbours of an index on the second side that lie on that side too.
func (s *surveyor) around(at []int, i int, second map[int]bool) (from, to int) {
	reach := func(n, direction int) int {
		return s.streak(n, 4, func(steps []int) []bool {
			list := make([]int, len(steps))
			for n, j := range steps {
				list[n] = i + direction*j
			}
			return s.look(at, i, second, list)
		})
	}
	return i - reach(i-1, -1), i + 1 + reach(len(at)-1-i, 1)
}

// fork finds the stripes of the two sides of the last addition, and surveys each.
func (s *surveyor) fork(at []int, last, lowest int, second map[int]bool) *node {
	n := len(at)
	from, to := s.around(at, lowest, second)
	regular := n // an unrolled loop deals its remainder in another way
	if n <= 2*instructionReach {
		regular = 0
	} else if to-from < 16 {
		regular -= instructionReach
	}
	s.look(at, last, second, indexes(n)[regular:])
	marks := make([]bool, n)
	if regular > 0 {
		s.look(at, last, second, s.some(indexes(regular), 32))
		width, pattern := s.stripes(at, last, from, regular, second)
		if pattern == nil {
			return &node{size: n}
		}
		for i := range regular {
			marks[i] = pattern[i/width%len(pattern)]
		}
	}
	var sides [2][]int
	for i := range marks {
		if marks[i] = marks[i] || second[i]; marks[i] {
			sides[1] = append(sides[1], at[i])
		} else {
			sides[0] = append(sides[0], at[i])
		}
	}
	x := &node{size: n, second: marks}
	if x.sums[0] = s.survey(sides[0]); len(sides[0]) == len(sides[1]) && !s.thorough && len(s.lines) < 64 {
		x.sums[1] = x.sums[0]
	} else {
		x.sums[1] = s.survey(sides[1])
	}
	return x
}

// stripes finds the shortest pattern of stripes that agrees with all that is known below an index, and that then
// foretells other places. One stripe starts at from.
func (s *surveyor) stripes(at []int, last, from, below int, second map[int]bool) (width int, pattern []bool) {
	const maxParts = 128
	var shapes [][2]int
	for w := from; w >= 1; w-- {
		for parts := 2; from%w == 0 && parts <= maxParts && (parts-1)*w < below; parts++ {
			shapes = append(shapes, [2]int{w, parts})
		}
	}
	slices.SortStableFunc(shapes, func(x, y [2]int) int { return x[0]*x[1] - y[0]*y[1] })
	known := slices.Sorted(maps.Keys(second))
	fits := func(w, parts int) []bool {
		pattern, seen := make([]bool, parts), make([]bool, parts)
		for _, i := range known {
			part := i / w % parts
			if i < below && seen[part] && pattern[part] != second[i] {
				return nil
			} else if i < below {
				seen[part], pattern[part] = true, second[i]
			}
		}
		return pattern
	}
	for tries := 0; len(shapes) > 0 && tries < 12; shapes = shapes[1:] {
		w, parts := shapes[0][0], shapes[0][1]
		if fits(w, parts) == nil {
			continue
		}
		var list []int
		for part := range parts {
			again := (part + parts*s.IntN((below-1-part*w)/(w*parts)+1)) * w
			list = append(list, part*w, min(again+w, below)-1, min((part+parts)*w, below-1))
		}
		s.look(at, last, second, list)
		known, tries = slices.Sorted(maps.Keys(second)), tries+1
		if pattern := fits(w, parts); pattern != nil {
			return w, pattern
		}
	}
	return 0, nil
}

// spine takes the positions from an index on as the last term. It counts the like terms before it, and surveys the rest.
func (s *surveyor) spine(at []int, from int) *node {
	n := len(at)
	t := terms{length: n - from}
	apart := s.ask(at, meet(from, n-1, 0))[0]
	if from == 1 && apart && n > 8 && !slices.Contains(s.ask(at, meet(2, n-1, 1), meet(n/2+1, n-1, n/2), meet(n-2, n-1, n-3)), false) {
		return &node{size: n, chain: backward}
	}
	few := 4
	if t.length >= 16 && apart {
		few = 16
	}
	if s.thorough && t.length > 1 {
		few *= 16
	}
	t.count = 1 + s.streak(max(from-2, 0)/t.length, few, func(steps []int) []bool { return s.areTerms(at, from, t.length, apart, steps) })
	rest := n - t.count*t.length
	x := &node{size: n}
	if apart {
		t.sum = s.survey(at[from:])
	}
	switch {
	case apart && rest == t.length && !s.thorough:
		x.head = t.sum
	case !apart && rest <= t.length+1 && t.length > 1:
		x.head = &node{size: rest}
	default:
		x.head = s.survey(at[:rest])
	}
	if t.length == 1 && x.head.size <= 2 {
		return s.oneChain(at)
	} else if t.length == 1 {
		t.rounded = s.fuses(at, [2]int{n - 1, 0})[0] == no
	}
	if x.head.head != nil && (!apart || rest != t.length) {
		x.head, x.terms = x.head.head, slices.Clone(x.head.terms)
	}
	if apart && s.thorough && t.count <= 16 {
		for i := rest; i < from; i += t.length {
			x.terms = append(x.terms, terms{count: 1, length: t.length, sum: s.survey(at[i : i+t.length])})
		}
		t.count = 1
	}
	x.terms = append(x.terms, t)
	return x
}

// areTerms reports for each number of steps back from an index whether a term of that length starts there.
func (s *surveyor) areTerms(at []int, from, length int, apart bool, steps []int) []bool {
	var questions []question
	for _, j := range steps {
		first := from - j*length
		last := first + length - 1
		var earlier []int
		for back := 2; back < first && back <= 1<<9; back = max(back+1, back/2*4) {
			earlier = append(earlier, first-back)
		}
		// It joins after what lies before it, all at once, and as the last term does.
		questions = append(questions, meet(0, first-1, first), question{0, first, append(earlier, last)}, meet(0, last, first), meet(first, last, 0))
	}
	answers := s.ask(at, questions...)
	holds := make([]bool, len(steps))
	for i := range holds {
		holds[i] = [4]bool(answers[4*i:]) == [4]bool{true, false, false, apart}
	}
	return holds
}

type answer int

const (
	unknown answer = iota
	yes
	no
)

// fuses reports for each pair of indexes whether the first's product is added whole to a sum that holds the second. It
// cannot tell where products are exact.
func (s *surveyor) fuses(at []int, pairs ...[2]int) []answer {
	answers := make([]answer, len(pairs))
	if s.In.Precision() < mma.FP32.Precision() || s.InB != s.In {
		return answers
	}
	small := math.Ldexp(1, -s.In.Precision()/2-2)
	var vectors [][]product
	for _, pair := range pairs {
		vectors = append(vectors, []product{{at[pair[0]], 1 + small, 1 + small}, {at[pair[1]], -1 - 2*small, 1}})
	}
	for i, sum := range s.sums(vectors) {
		if answers[i] = no; sum != 0 {
			answers[i] = yes
		}
	}
	return answers
}

func (s *surveyor) oneChain(at []int) *node {
	x := &node{size: len(at)}
	if len(at) < 2 {
		return x
	}
	switch answers := s.fuses(at, [2]int{1, 0}, [2]int{0, 1}, [2]int{len(at) - 1, 0}); {
	case answers[0] != no:
	case answers[1] == yes:
		x.chain = swapped
	case answers[2] == yes:
		x.chain = unfused
	default:
		x.chain = rounded
	}
	return x
}

// storedRuns returns the lengths after which a chain's sum is stored in 16 bits, or nil if it never is. There
// 1 + 2^−12 − 1 becomes zero.
func (o *oracle) storedRuns() (lengths []int) {
	const most, lost = 64, 12
	one := max(0, o.tiny+lost)
	for from := 0; o.K-from > 2 && len(lengths) < most; {
		kept := func(steps []int) (answers []bool) {
			var vectors [][]product
			for _, j := range steps {
				vectors = append(vectors, []product{o.power(from, one, 1), o.power(from+1, one-lost, 1), o.power(from+1+j, one, -1)})
			}
			for _, sum := range o.sums(vectors) {
				answers = append(answers, sum != 0)
			}
			return answers
		}
		var length int
		if n := len(lengths); n > 0 && from+lengths[n-1] < o.K && slices.Equal(kept([]int{lengths[n-1] - 2, lengths[n-1] - 1}), []bool{true, false}) {
			length = lengths[n-1]
		} else if length = 2 + o.streak(o.K-from-2, 1, kept); length < 4 {
			return nil
		}
		lengths, from = append(lengths, length), from+length
	}
	if len(lengths) < 2 {
		return nil
	}
	return lengths
}
