package staged

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// climber improves one design on a sample of the observations, a move at a time.
type climber struct {
	*Search
	design design
	model  twin.Model
	// right and wrong share out the sample. An observation that stays wrong gains weight, until some move is worth
	// what it breaks: that is the way out of a local optimum.
	right, wrong []entry
	taken        map[int]bool
	misses       int  // among all observations, when they were last counted
	resumed      bool // it has waited for a turn
}

// entry is an observation in the sample.
type entry struct{ at, weight int }

func (s *Search) climberAt(d design) *climber {
	c := &climber{Search: s, taken: map[int]bool{}}
	c.moveTo(d)
	return c
}

func (c *climber) moveTo(d design) {
	c.design = d
	c.model, _ = c.build(&d)
	all := append(c.right, c.wrong...) //nolint:gocritic // both lists are made anew
	c.right, c.wrong = nil, nil
	for _, e := range all {
		c.file(e)
	}
}

func (c *climber) file(e entry) {
	if c.fits(&c.model, e.at) {
		c.right = append(c.right, e)
	} else {
		c.wrong = append(c.wrong, e)
	}
}

// near reports whether the design gave nearly every result.
func (c *climber) near() bool { return c.misses < len(c.seen)/50 }

// promising reports whether a climb is the nearest, and has yet to show how far it gets.
func (c *climber) promising() bool { return c.near() && c.misses <= c.best.misses && !c.resumed }

func (c *climber) clone() *climber {
	other := *c
	other.right, other.wrong, other.taken = slices.Clone(c.right), slices.Clone(c.wrong), maps.Clone(c.taken)
	return &other
}

// take adds to the sample up to n observations that pass a test.
func (c *climber) take(n int, test func(at int) bool) {
	for _, at := range c.random.Perm(len(c.seen)) {
		if n > 0 && !c.taken[at] && test(at) {
			c.taken[at], n = true, n-1
			c.file(entry{at, 1})
		}
	}
}

// changed returns the weight of the entries whose fit a model changes, and stops once that passes a limit.
func (c *climber) changed(m *twin.Model, entries []entry, fitted bool, limit int) (sum int) {
	for i, e := range entries {
		if c.fits(m, e.at) != fitted {
			if sum += e.weight; sum > limit {
				if fitted && limit == 0 { // what refuted one move will refute its like
					entries[i], entries[i/2] = entries[i/2], e
				}
				break
			}
		}
	}
	return sum
}

// gain returns the weight that a move wins, or zero if it is not likely to win more than a floor.
func (c *climber) gain(change move, floor int) int {
	const firstLook, all = 16, 1 << 30
	d := c.design
	change(&d)
	m, valid := c.build(&d)
	if !valid || d == c.design {
		return 0
	}
	w, r := min(firstLook, len(c.wrong)), min(firstLook, len(c.right))
	fixed := c.changed(&m, c.wrong[:w], false, all)
	if fixed == 0 {
		return 0
	}
	likely := fixed * len(c.wrong) / w
	allowed := 2 * likely * r / max(len(c.right), 1)
	broken := c.changed(&m, c.right[:r], true, allowed+1)
	if broken > allowed+1 || 3*likely < floor {
		return 0
	}
	fixed += c.changed(&m, c.wrong[w:], false, all)
	if fixed-broken <= floor {
		return 0
	}
	return max(fixed-broken-c.changed(&m, c.right[r:], true, fixed-broken-floor-1), 0)
}

// climb makes the best moves until none gains.
func (c *climber) climb() {
	const kept = 24
	for t := common; t < tiers && len(c.wrong) > 0 && !c.overBudget(); t++ {
		for _, list := range [][]entry{c.wrong, c.right} {
			c.random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
		}
		good := c.rank(c.movesFrom(c.design)[t])
		if len(good) > 0 {
			t = common - 1
		}
		for ; len(good) > 0 && len(c.wrong) > 0; good = c.rank(good[1:min(len(good), kept)]) {
			d := c.design
			good[0](&d)
			c.moveTo(d)
		}
	}
}

// rank returns the moves that gain, the best first. Of equals, it puts first that which gives the plainest design.
func (c *climber) rank(moves []move) []move {
	type ranked struct {
		move             move
		gain, complexity int
	}
	var good []ranked
	best := 0
	for _, change := range moves {
		if len(c.wrong) == 0 || c.overBudget() {
			break
		}
		if gain := c.gain(change, best/3); gain > 0 {
			d := c.design
			change(&d)
			m, _ := c.build(&d)
			good, best = append(good, ranked{change, gain, complexity(&m)}), max(best, gain)
		}
	}
	slices.SortStableFunc(good, func(x, y ranked) int { return cmp.Or(y.gain-x.gain, x.complexity-y.complexity) })
	moves = make([]move, len(good))
	for i, g := range good {
		moves[i] = g.move
	}
	return moves
}

// simplify makes the moves that give a plainer design and lose nothing.
func (c *climber) simplify() {
	for again := true; again && !c.overBudget(); {
		again = false
		now := complexity(&c.model)
		for _, change := range c.movesFrom(c.design)[common] {
			d := c.design
			change(&d)
			m, valid := c.build(&d)
			const firstLook = 8
			if !valid || d == c.design || c.changed(&m, c.right[:min(firstLook, len(c.right))], true, 0) > 0 {
				continue
			}
			if then := complexity(&m); then < now && c.changed(&m, c.right, true, 0) == 0 {
				c.moveTo(d)
				now, again = then, true
			}
		}
	}
}

// reweightMismatches gives more weight to what is still wrong.
func (c *climber) reweightMismatches() {
	for i := range c.wrong {
		c.wrong[i].weight *= 3
	}
}
