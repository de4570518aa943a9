package shape

import (
	"maps"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// Triple asks whether a tiny term at the place Tiny survives a large one at Plus and its negative at Minus.
//
// Of the three triples on three places, just one survives if two of the places are added, and rounded, before the
// third joins them. If all three meet in one block, all survive or none does.
type Triple struct{ Plus, Minus, Tiny int }

func triple(i, j, tiny int) Triple { return Triple{min(i, j), max(i, j), tiny} }

// Survey finds any order from the answers to triples, in a few rounds.
//
// The triples that hold one pivot give the blocks on that pivot's way to the result, and the set of places behind
// each other sum that those blocks add. Each such set is then surveyed in the same way.
type Survey struct {
	root     *node
	open     []*node // sums whose places are known, but not their order
	pivots   map[int]bool
	survived map[Triple]bool
	round    int
}

// NewSurvey starts a survey of c and k products.
func NewSurvey(k int) *Survey {
	s := &Survey{root: block(), pivots: map[int]bool{}, survived: map[Triple]bool{}}
	for p := C; p < k; p++ {
		s.root.places = append(s.root.places, p)
	}
	s.resolve(s.root)
	return s
}

// Questions returns the triples of the next round. There are none once the order is known.
func (s *Survey) Questions() []Triple {
	// Regular orders need one or two rounds with one pivot. More pivots keep the rounds of the others few.
	allowance := 0
	if s.round++; s.round > 2 {
		allowance = 24_000 / max(len(s.open), 1)
	}
	var questions []Triple
	for _, n := range s.open {
		size := len(n.places)
		count := min(max(allowance/(size*size*3/2), 1), size)
		for i := range count {
			pivot := n.places[i*size/count]
			s.pivots[pivot] = true
			others := block(n.places...).remove(pivot).places
			for at, x := range others {
				for _, y := range others[:at] {
					for _, t := range []Triple{triple(pivot, x, y), triple(pivot, y, x), triple(x, y, pivot)} {
						if _, asked := s.survived[t]; !asked {
							s.survived[t], questions = false, append(questions, t)
						}
					}
				}
			}
		}
	}
	return questions
}

// Answer takes the outcome of each of the last questions.
func (s *Survey) Answer(questions []Triple, survived []bool) {
	for i, t := range questions {
		s.survived[t] = survived[i]
	}
	open := s.open
	s.open = nil
	for _, n := range open {
		s.resolve(n)
	}
}

// Order returns what the answers show. Answers that fit no order still give one, which later vectors refute.
func (s *Survey) Order() twin.Order { return s.root.order() }

// first reports whether i and j are added before the third place joins them.
func (s *Survey) first(i, j, third int) bool {
	return s.survived[triple(i, j, third)] && !s.survived[triple(i, third, j)]
}

// resolve splits a block that holds only places, if one of them has been a pivot.
func (s *Survey) resolve(n *node) {
	if len(n.places) <= 2 {
		return
	}
	at := slices.IndexFunc(n.places, func(p int) bool { return s.pivots[p] })
	if at < 0 {
		s.open = append(s.open, n)
		return
	}
	pivot := n.places[at]
	sum := block(pivot)
	for i, level := range Levels(n.remove(pivot).places, func(x, y int) bool { return s.first(pivot, x, y) }) {
		if i > 0 {
			sum = block().plus(sum)
		}
		for len(level) > 0 {
			head := level[0]
			part := block()
			level = slices.DeleteFunc(level, func(p int) bool {
				together := p == head || s.first(head, p, pivot)
				if together {
					part.places = append(part.places, p)
				}
				return together
			})
			if len(part.places) == 1 {
				sum.places = append(sum.places, head)
			} else {
				sum.plus(part)
				s.resolve(part)
			}
		}
	}
	*n = *sum
}

// Levels sorts places by a relation, and groups those of which neither comes before the other.
func Levels(places []int, before func(x, y int) bool) [][]int {
	byRank := map[int][]int{}
	for _, y := range places {
		rank := 0
		for _, x := range places {
			if x != y && before(x, y) {
				rank++
			}
		}
		byRank[rank] = append(byRank[rank], y)
	}
	var levels [][]int
	for _, rank := range slices.Sorted(maps.Keys(byRank)) {
		levels = append(levels, byRank[rank])
	}
	return levels
}
