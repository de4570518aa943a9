package lab

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// selectModes returns the modes of each source that a filter selects. If only one source has the filter's instruction,
// the other gives its usual one for the same formats.
func selectModes(sources [2]Source, filter mma.OpFilter) (selected [2][]mma.Op, err error) {
	var errs [2]error
	for i, s := range sources {
		if s.gpu != nil {
			*s.gpu = s.gpu.With(filter)
		}
		selected[i], errs[i] = s.choices(s.modes()).Select(filter)
	}
	for i, s := range sources {
		for _, op := range selected[1-i] {
			if usual, ok := s.usual(op); ok && errs[i] != nil && !strings.EqualFold(filter.Instruction, twin.Library) && !slices.Contains(selected[i], usual) {
				selected[i] = append(selected[i], usual)
			}
		}
		if len(selected[i]) == 0 {
			return selected, fmt.Errorf("%s: %w", text.Line(s.Address), errs[i])
		}
		slices.SortFunc(selected[i], CompareModes)
	}
	return selected, nil
}

// usual returns the mode with the formats of another that libraries use, or else the first.
func (s Source) usual(like mma.Op) (mma.Op, bool) {
	modes := s.modes()
	if op, _ := (twin.Instructions{Ops: modes}).Library(like); slices.Contains(modes, op) {
		return op, true
	}
	i := slices.IndexFunc(modes, func(op mma.Op) bool { return formatsOf(op) == formatsOf(like) })
	if i < 0 {
		return mma.Op{}, false
	}
	return modes[i], true
}

// pairModes pairs equal modes. For formats in which no instruction is common to both, it pairs two with the same k,
// or else the first instruction of each.
func pairModes(xs, ys []mma.Op) [][2]mma.Op {
	var pairs [][2]mma.Op
	done := map[mma.Op]bool{}
	for _, related := range []func(x, y mma.Op) bool{
		func(x, y mma.Op) bool { return x == y },
		func(x, y mma.Op) bool { return x.K == y.K },
		func(mma.Op, mma.Op) bool { return true },
	} {
		for _, x := range xs {
			formats := formatsOf(x)
			i := slices.IndexFunc(ys, func(y mma.Op) bool { return formatsOf(y) == formats && related(x, y) })
			if i >= 0 && (!done[formats] || ys[i] == x && !slices.Contains(pairs, [2]mma.Op{x, x})) {
				pairs, done[formats] = append(pairs, [2]mma.Op{x, ys[i]}), true
			}
		}
	}
	slices.SortStableFunc(pairs, func(p, q [2]mma.Op) int { return CompareModes(p[0], q[0]) })
	return pairs
}

// thinMixed keeps, of the mixed formats of each pair of instructions, only the first, which is the widest. Their number
// grows as a square, and each costs a run of the probes on a model of the catalogue.
func thinMixed(pairs [][2]mma.Op) (kept [][2]mma.Op, rest []mma.Op) {
	seen := map[[2]mma.Op]bool{}
	for _, p := range pairs {
		kind := p
		kind[0].In, kind[0].InB, kind[1].In, kind[1].InB = 0, 0, 0, 0
		if p[0].InB != 0 && seen[kind] {
			rest = append(rest, p[0])
			continue
		}
		kept, seen[kind] = append(kept, p), seen[kind] || p[0].InB != 0
	}
	return kept, rest
}

// addLibraries finds the rivals of the first pair in each of the formats. Where libraries use an instruction with other
// bits, it adds the pair of those that they use.
func (c *Comparison) addLibraries(pairs [][2]mma.Op, filter mma.OpFilter) (all [][2]mma.Op, libraries map[[2]mma.Op]bool) {
	sources, libraries := [2]Source{c.X, c.Y}, map[[2]mma.Op]bool{}
	instructions := [2]Instructions{c.X.instructions(), c.Y.instructions()}
	for n, first := range pairs {
		if all = append(all, first); n > 0 && formatsOf(pairs[n-1][0]) == formatsOf(first[0]) {
			continue
		}
		used, misleads := first, false
		for i, s := range sources {
			r := instructions[i].Rivals(filter, first[i])
			if r.String() != "" {
				c.Rivals[i] = append(c.Rivals[i], r)
			}
			if slices.Contains(s.modes(), r.Library) {
				used[i], misleads = r.Library, misleads || r.Misleads()
			}
		}
		if libraries[used] = misleads; misleads && !slices.Contains(pairs, used) {
			all = append(all, used)
		}
	}
	return all, libraries
}
