package tensor

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// How many names an error lists.
const (
	listedAlike = 30
	listedAll   = 5000
)

// choose returns the tensor of that name, or the only one if the name is empty. Its error lists the names.
func choose[T any](tensors map[string]T, name string, describe func(T) string) (chosen T, err error) {
	if t, ok := tensors[name]; ok {
		return t, nil
	}
	names, limit := slices.Sorted(maps.Keys(tensors)), listedAll
	problem := "name one of its tensors, as in FILE:NAME"
	switch {
	case len(names) == 0:
		return chosen, errors.New("it holds no arrays: save some in it with numpy.savez or safetensors")
	case name == "" && len(names) == 1:
		return tensors[names[0]], nil
	case name != "" && len(names) <= listedAlike:
		problem = fmt.Sprintf("it has no tensor %.200q; use one of these", name)
	case name != "":
		problem, limit = fmt.Sprintf("it has no tensor %.200q; these are the most alike, and FILE alone lists all", name), listedAlike
		sortByLikeness(names, name)
	}
	var b strings.Builder
	for _, n := range names[:min(limit, len(names))] {
		fmt.Fprintf(&b, "\n  %.200s", text.Line(n))
		if describe != nil {
			b.WriteString("  " + describe(tensors[n]))
		}
	}
	if len(names) > limit {
		fmt.Fprintf(&b, "\n  and %d more", len(names)-limit)
	}
	return chosen, fmt.Errorf("%s:%s", problem, &b)
}

// sortByLikeness puts first the names that share the most runs of three letters with the one that was wanted.
func sortByLikeness(names []string, wanted string) {
	const run = 3
	runs, likeness := map[string]bool{}, make(map[string]float64, len(names))
	wanted = strings.ToLower(wanted)
	for i := run; i <= len(wanted); i++ {
		runs[wanted[i-run:i]] = true
	}
	for _, name := range names {
		shared, lower := 0, strings.ToLower(name)
		for i := run; i <= len(lower); i++ {
			if runs[lower[i-run:i]] {
				shared++
			}
		}
		likeness[name] = float64(shared) / float64(len(name)+len(wanted))
	}
	slices.SortStableFunc(names, func(x, y string) int { return cmp.Compare(likeness[y], likeness[x]) })
}
