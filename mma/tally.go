package mma

import "slices"

// Tally gathers the endings of a launch for a [Timer]. The zero value is empty.
type Tally struct {
	Places  []string
	Endings []Ending

	places  map[string]int
	endings map[tallyKey]int
}

type tallyKey struct {
	Chain
	d uint64
}

// Add notes that a chain ended so many times with d. The place may be empty.
func (t *Tally) Add(c Chain, d uint64, count int64, place string) {
	if t.endings == nil {
		t.places, t.endings = map[string]int{}, map[tallyKey]int{}
	}
	i, seen := t.endings[tallyKey{c, d}]
	if !seen {
		i, t.Endings = len(t.Endings), append(t.Endings, Ending{Chain: c, D: d})
		t.endings[tallyKey{c, d}] = i
	}
	e := &t.Endings[i]
	if e.Count += count; place == "" {
		return
	}
	p, seen := t.places[place]
	if !seen {
		p, t.Places = len(t.Places), append(t.Places, place)
		t.places[place] = p
	}
	if at, listed := slices.BinarySearch(e.Places, p); !listed {
		e.Places = slices.Insert(e.Places, at, p)
	}
}
