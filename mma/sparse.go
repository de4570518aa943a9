package mma

import (
	"fmt"
	"slices"
	"strings"
)

// Sparsity is the structure that a sparse instruction demands of a. The zero value is dense.
//
// Vectors are written in full, zeros included. The instruction stores half of a, and forms only those products.
type Sparsity uint8

// The structures.
const (
	OneOfTwo       Sparsity = iota + 1 // "1:2"
	TwoOfFour                          // "2:4"
	TwoPairsOfFour                     // "4:8": two neighbouring pairs in each eight values
)

var sparsityNames = []string{"", "1:2", "2:4", "4:8"}

// Valid reports whether s is one of the structures.
func (s Sparsity) Valid() bool { return s > 0 && int(s) < len(sparsityNames) }

// String returns the structure's name, such as "2:4". It is empty for the zero value.
func (s Sparsity) String() string {
	if !s.Valid() {
		return ""
	}
	return sparsityNames[s]
}

// MarshalText writes the structure's name.
func (s Sparsity) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a structure's name. Empty text is the zero value.
func (s *Sparsity) UnmarshalText(text []byte) error {
	i := slices.Index(sparsityNames, string(text))
	if i < 0 {
		return fmt.Errorf("unknown sparsity %.40q: use one of %s", text, strings.Join(sparsityNames[1:], ", "))
	}
	*s = Sparsity(i)
	return nil
}

// Group is the number of neighbouring values of which half are stored. It is 1 for the zero value.
func (s Sparsity) Group() int { return 1 << s }

// Run is the number of neighbouring values that are stored or left out together.
func (s Sparsity) Run() int { return max(s.Group()/4, 1) }

// Rule says in words what the structure demands.
func (s Sparsity) Rule() string {
	if s.Run() > 1 {
		return "in each 8 values of a, at most 2 of the 4 pairs may hold anything but zeros"
	}
	return fmt.Sprintf("in each %d values of a, at most %d may be other than zero", s.Group(), s.Group()/2)
}

// nonzeroBits are those of a pattern that are all clear in a zero, and in nothing else.
func (f Format) nonzeroBits() uint64 {
	return (f.SignBit()<<1 - 1) &^ f.Negate(0) >> layouts[f].padding << layouts[f].padding
}

// held returns the number of values in the run that starts at a position, or 0 if they are all zero.
func held(a []uint64, at, run int, nonzero uint64) int {
	var all uint64
	for i := at; i < min(at+run, len(a)); i++ {
		all |= a[i]
	}
	return run * int(min(all&nonzero, 1))
}

// Breach returns the first position of a that is one too many for its group, or −1.
func (s Sparsity) Breach(f Format, a []uint64) int {
	if s == 0 {
		return -1
	}
	group, run, nonzero := s.Group(), s.Run(), f.nonzeroBits()
	for from := 0; from < len(a); from += group {
		for at, room := from, group/2; at < from+group; at += run {
			if room -= held(a, at, run, nonzero); room < 0 {
				return at
			}
		}
	}
	return -1
}

// Stored appends the positions that the instruction stores of k values of a, in ascending order. In each group they
// are those that are not zero, and then the first zeros until there are enough. Values beyond the end of a are zeros.
func (s Sparsity) Stored(positions []int, f Format, a []uint64, k int) []int {
	group, run, nonzero := s.Group(), s.Run(), f.nonzeroBits()
	for from := 0; from < k; from += group {
		room := max(group/2, 1)
		zeros := room
		for at := from; at < from+group; at += run {
			zeros -= held(a, at, run, nonzero)
		}
		for at := from; at < from+group && room > 0; at += run {
			if held(a, at, run, nonzero) == 0 {
				if zeros -= run; zeros < 0 {
					continue
				}
			}
			for i := range run {
				positions = append(positions, at+i)
			}
			room -= run
		}
	}
	return positions
}
