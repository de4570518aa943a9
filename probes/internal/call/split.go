package call

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/twin"
)

// This file writes a survey as the splits of a plan. A survey does not show where the instruction ends and the plan
// begins, so there are several ways, and the results must choose.

// reading is one way to write a survey.
type reading struct {
	inside int  // sums of up to that many products lie inside the instruction
	styles bool // chains differ in which products they round
	trees  map[*node]*tree
	best   map[*tree]twin.Split
}

// tree is a chain, or parts that are added from the left.
type tree struct {
	size, depth int
	style       chainStyle
	parts       []part
	chained     bool // each part goes on from the sum before it
	forked      bool
}

type part struct {
	at []int // indexes among the positions of the whole
	*tree
}

// layout is a split, with the positions of its longest chain.
type layout struct {
	split twin.Split
	chain []int
}

// layouts lists the ways to write a survey, those with the least plan first.
func layouts(root *node) (all []layout) {
	add := func(l layout) {
		if text := l.split.String(); (twin.Plan{Split: l.split}).Validate() == nil &&
			!slices.ContainsFunc(all, func(x layout) bool { return x.split.String() == text }) {
			all = append(all, l)
		}
	}
	add(layout{chain: indexes(root.size)})
	for _, styles := range []bool{false, true} {
		for inside := instructionReach; inside > 0; inside /= 2 {
			r := reading{inside, styles, map[*node]*tree{}, map[*tree]twin.Split{}}
			t := r.tree(root)
			for _, s := range r.splits(t) {
				add(layout{s, t.longestChain(map[*tree][]int{})})
			}
		}
	}
	return all
}

func (t *tree) longestChain(known map[*tree][]int) (longest []int) {
	if t.parts == nil {
		if longest = indexes(t.size); t.style == backward {
			slices.Reverse(longest)
		}
	} else if longest = known[t]; longest != nil {
		return longest
	}
	for _, p := range t.parts {
		if own := p.longestChain(known); len(own) > len(longest) {
			longest = p.pick(own)
		}
	}
	known[t] = longest
	return longest
}

func (p part) pick(own []int) []int {
	at := make([]int, len(own))
	for i, index := range own {
		at[i] = p.at[index]
	}
	return at
}

func (r *reading) tree(x *node) *tree {
	t := r.trees[x]
	switch {
	case t != nil:
	case x.head == nil && x.second == nil:
		if t = (&tree{size: x.size}); r.styles || x.chain == backward {
			t.style = x.chain
		}
	case x.size <= r.inside:
		t = &tree{size: x.size}
	case x.second != nil:
		t = &tree{size: x.size, forked: true, parts: []part{{tree: r.tree(x.sums[0])}, {tree: r.tree(x.sums[1])}}}
		for i, second := range x.second {
			if second {
				t.parts[1].at = append(t.parts[1].at, i)
			} else {
				t.parts[0].at = append(t.parts[0].at, i)
			}
		}
		t.depth = 1 + max(t.parts[0].depth, t.parts[1].depth)
	default:
		t = r.spine(x)
	}
	r.trees[x] = t
	return t
}

// spine gathers the terms of a spine in levels, from its head up.
func (r *reading) spine(x *node) *tree {
	all, t, open := indexes(x.size), r.tree(x.head), false
	level := func(chained bool) {
		t, open = &tree{size: t.size, depth: t.depth + 1, chained: chained, parts: []part{{all[:t.size], t}}}, true
	}
	for _, y := range x.terms {
		n, term := y.count*y.length, &tree{size: y.length}
		apart := y.sum != nil && (y.length > r.inside || t.parts != nil) || y.rounded && r.styles
		if y.sum != nil {
			term = r.tree(y.sum)
		}
		switch last := len(t.parts) - 1; {
		case apart:
			// Few parts stay side by side, where they can share a format in which they are stored.
			if !open || t.chained || term.depth >= t.depth || last > 8 && y.length <= instructionReach {
				level(false)
			}
			for range y.count {
				t.parts, t.size = append(t.parts, part{all[t.size:][:y.length], term}), t.size+y.length
			}
			t.depth = max(t.depth, term.depth+1)
		// A block that does not start at a multiple of its length follows a padded instruction.
		case t.parts == nil && (t.style == fused || t.style == swapped) && (y.count == 1 || t.size%y.length == 0 || r.inside == instructionReach):
			t = &tree{size: t.size + n, style: t.style}
		case open && t.chained && (y.count == 1 || y.length == 1):
			own := all[t.size-t.parts[last].size : t.size+n]
			t.parts[last], t.size = part{own, &tree{size: len(own)}}, t.size+n
		default:
			if !open || !t.chained {
				level(true)
			}
			t.parts, t.size = append(t.parts, part{all[t.size:][:n], &tree{size: n}}), t.size+n
		}
	}
	return t
}

// splits lists the ways to write a tree, the shortest first. They differ in how deep the outermost split reaches.
func (r *reading) splits(t *tree) (all []twin.Split) {
	if t.parts == nil {
		return []twin.Split{chainSplit(t)}
	}
	const fewParts = 256
	whole := part{indexes(t.size), t}
	for _, opens := range []func(*tree, int) bool{
		func(_ *tree, depth int) bool { return depth < 1 },
		func(x *tree, depth int) bool { return depth < 1 || x.forked },
		func(x *tree, _ int) bool { return !x.chained },
		func(_ *tree, depth int) bool { return depth < 2 },
		func(_ *tree, depth int) bool { return depth < 3 },
	} {
		var parts []part
		j := whole.open(&parts, 0, opens)
		if len(parts) > max(fewParts, len(t.parts)) {
			continue
		}
		if s, ok := r.write(t, parts, j); ok {
			all = append(all, s)
		}
	}
	slices.SortStableFunc(all, func(x, y twin.Split) int { return len(x.String()) - len(y.String()) })
	if all == nil {
		return []twin.Split{{}}
	}
	return all
}

func chainSplit(t *tree) twin.Split {
	start := twin.Split{Backward: true}
	if t.style == rounded || t.style == unfused {
		start = twin.Split{Runs: []int{1}}
	}
	switch {
	case t.style == fused:
		return twin.Split{}
	case t.size == 2 || t.style == rounded || t.style == backward:
		return start
	}
	return twin.Split{Runs: []int{2, t.size - 2}, Each: []twin.Split{start, {}}, Join: twin.JoinChain}
}

// join is an addition of two sums, or else one part. The sum with the first position is on the left.
type join struct {
	first       int
	left, right *join
}

func joined(x, y *join) *join {
	if x == nil || y == nil {
		return cmp.Or(x, y)
	} else if y.first < x.first {
		x, y = y, x
	}
	return &join{x.first, x, y}
}

// open appends the parts that lie below the trees that are opened, and returns their join.
func (p part) open(parts *[]part, depth int, opens func(*tree, int) bool) (j *join) {
	if p.parts == nil || depth > 0 && (p.chained || !opens(p.tree, depth)) {
		*parts = append(*parts, p)
		return &join{first: p.at[0]}
	}
	for _, inner := range p.parts {
		j = joined(j, part{p.pick(inner.at), inner.tree}.open(parts, depth+1, opens))
	}
	return j
}

// write makes a split of the parts of a tree, if they are runs or stripes.
func (r *reading) write(t *tree, parts []part, j *join) (s twin.Split, ok bool) {
	slices.SortFunc(parts, func(x, y part) int { return x.at[0] - y.at[0] })
	if !slices.ContainsFunc(parts, func(p part) bool { return p.at[p.size-1]-p.at[0] >= p.size }) {
		lengths := make([]int, len(parts))
		for i, p := range parts {
			lengths[i] = p.size
		}
		s = runs(lengths)
	} else if s, ok = stripes(t.size, parts); !ok {
		return s, false
	}
	if s.Join = j.name(parts); t.chained {
		if s.Join != "" || len(parts) != len(t.parts) {
			return s, false
		}
		s.Join = twin.JoinChain
	}
	texts := make([]string, len(parts))
	for i, p := range parts {
		own, known := r.best[p.tree]
		if !known {
			own = r.splits(p.tree)[0]
			r.best[p.tree] = own
		}
		// A short last part may hold only the first chain of the others' split.
		if i > 0 && p.parts == nil && p.style == fused && s.Each[i-1].Each == nil && s.Each[i-1].Tail == 0 && s.Each[i-1].Remainder == "" &&
			len(s.Each[i-1].Runs) > 0 && s.Each[i-1].Join == "" && s.Each[i-1].Runs[0] >= p.size {
			own = s.Each[i-1]
		}
		s.Each, texts[i] = append(s.Each, own), own.String()
	}
	for len(s.Each) > 1 && texts[len(s.Each)-1] == texts[len(s.Each)-2] {
		s.Each = s.Each[:len(s.Each)-1]
	}
	if len(s.Each) == 1 && texts[0] == "chain" {
		s.Each = nil
	}
	return s, true
}

// runs writes some lengths, by the rule that libraries use for them if there is one.
func runs(lengths []int) twin.Split {
	n := len(lengths)
	equal := func(list []int) bool { return len(list) > 0 && slices.Min(list) == slices.Max(list) }
	if n > 2 && equal(lengths[1:]) && lengths[0] < lengths[1] {
		return twin.Split{Runs: []int{lengths[1]}, Remainder: twin.RemainderFirst}
	}
	if rest := lengths[n-1] + lengths[n-2]; n > 2 && equal(lengths[:n-2]) && lengths[n-2] < lengths[0] && rest > lengths[0] && rest < 2*lengths[0] {
		if lengths[n-2] == (rest+1)/2 {
			return twin.Split{Runs: []int{lengths[0]}, Remainder: twin.RemainderShared}
		}
		for tile := 2; tile <= 64 && lengths[0]%tile == 0; tile *= 2 {
			if lengths[n-2] == (rest/2+tile-1)/tile*tile {
				return twin.Split{Runs: []int{lengths[0]}, Remainder: twin.RemainderShared, Tile: tile}
			}
		}
	}
	if lengths[n-1] <= lengths[n-2] {
		n--
	}
	for n > 1 && lengths[n-1] == lengths[n-2] {
		n--
	}
	return twin.Split{Runs: lengths[:n]}
}

func stripes(size int, parts []part) (twin.Split, bool) {
	s, owner := twin.Split{Parts: len(parts), Stripe: parts[1].at[0]}, make([]int, size)
	for n, p := range parts {
		for _, i := range p.at {
			owner[i] = n
		}
	}
	for i, n := range owner {
		if s.Tail == 0 && n != i/s.Stripe%s.Parts {
			s.Tail = size - i
		}
		if s.Tail != 0 && n != 0 {
			return s, false
		}
	}
	// The tail starts with a round of the stripes, if the first part has all from there on.
	if start := (size - s.Tail) / (s.Stripe * s.Parts) * s.Stripe * s.Parts; s.Tail != 0 && size-s.Tail-start <= s.Stripe {
		s.Tail = size - start
	}
	return s, true
}

// name writes a join of parts that are sorted by their first positions.
func (j *join) name(parts []part) twin.Join {
	numbers, left, leaves := map[int]int{}, (*join)(nil), make([]*join, len(parts))
	for n, p := range parts {
		numbers[p.at[0]], leaves[n] = n, &join{first: p.at[0]}
		left = joined(left, leaves[n])
	}
	text := j.text(numbers)
	if text == left.text(numbers) {
		return ""
	}
	for _, name := range []twin.Join{twin.JoinPairs, twin.JoinHalves} {
		level := leaves
		for len(level) > 1 {
			next := make([]*join, (len(level)+1)/2)
			for i, x := range level {
				if name == twin.JoinPairs {
					next[i/2] = joined(next[i/2], x)
				} else {
					next[i%len(next)] = joined(next[i%len(next)], x)
				}
			}
			level = next
		}
		if text == level[0].text(numbers) {
			return name
		}
	}
	return twin.Join(text)
}

func (j *join) text(numbers map[int]int) string {
	if j.left == nil {
		return strconv.Itoa(numbers[j.first])
	}
	var terms []string
	for ; j.left != nil; j = j.left {
		terms = append(terms, j.right.text(numbers))
	}
	terms = append(terms, j.text(numbers))
	slices.Reverse(terms)
	return "(" + strings.Join(terms, " ") + ")"
}
