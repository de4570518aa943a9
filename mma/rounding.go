package mma

import (
	"fmt"
	"slices"
	"strings"
)

// Rounding is a rule for dropping bits. The zero value is no rule.
type Rounding uint8

// The rounding rules. TowardZero is what the literature calls truncation. ToOdd truncates, and then sets the last
// bit if anything was lost.
const (
	TowardZero Rounding = iota + 1
	NearestEven
	NearestAway
	Up
	Down
	ToOdd
)

var roundingNames = []string{"", "toward_zero", "nearest_even", "nearest_away", "up", "down", "to_odd"}

// Roundings lists every rule.
func Roundings() []Rounding { return []Rounding{TowardZero, NearestEven, NearestAway, Up, Down, ToOdd} }

// String returns the rule's name, such as "toward_zero". It is empty for the zero value.
func (r Rounding) String() string {
	if int(r) >= len(roundingNames) {
		return ""
	}
	return roundingNames[r]
}

// MarshalText writes the rule's name.
func (r Rounding) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a rule's name.
func (r *Rounding) UnmarshalText(text []byte) error {
	i := slices.Index(roundingNames, string(text))
	if i < 0 {
		return fmt.Errorf("unknown rounding %.40q: use one of %s", text, strings.Join(roundingNames[1:], ", "))
	}
	*r = Rounding(i)
	return nil
}
