package diagram

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Rule names a rounding rule in words that fit after "rounds".
func Rule(r mma.Rounding) string {
	switch r {
	case mma.NearestEven:
		return "to nearest, ties to even"
	case mma.NearestAway:
		return "to nearest, ties away from zero"
	default:
		return strings.ReplaceAll(r.String(), "_", " ")
	}
}

// alignment says how a step aligns its terms, to follow the block's name.
func alignment(s twin.Step) string {
	if s.Alignment == 0 {
		return " adds its terms exactly."
	}
	var rules, kinds []string
	for _, t := range s.Terms {
		rule, kind := "whole", "c"
		if t.Alignment != 0 {
			rule = fmt.Sprintf("down to 2^%d, and rounds the rest %s", t.LastBit, Rule(t.Alignment))
		}
		if t.Product >= 0 {
			kind = "each product"
		} else if t.Step >= 0 {
			kind = fmt.Sprintf("block %d", t.Step+1)
		}
		if i := slices.Index(rules, rule); i < 0 {
			rules, kinds = append(rules, rule), append(kinds, kind)
		} else if !strings.Contains(kinds[i]+" ", kind+" ") {
			kinds[i] += " and " + kind
		}
	}
	if len(rules) == 1 {
		return fmt.Sprintf(" aligns to 2^%d, keeps each term %s.", s.Exponent, rules[0])
	}
	text := fmt.Sprintf(" aligns to 2^%d.", s.Exponent)
	for i, rule := range rules {
		text += fmt.Sprintf(" It keeps %s %s.", kinds[i], rule)
	}
	return text
}

// rounding says what becomes of a step's sum.
func rounding(m twin.Model, s twin.Step) string {
	text := " It passes the sum on whole."
	if s.First != 0 {
		text = fmt.Sprintf(" It rounds the sum to %d bits, %s, and then to %d, %s.", s.FirstBits, Rule(s.First), s.Bits, Rule(s.Rounding))
	} else if s.Bits != 0 {
		text = fmt.Sprintf(" It rounds the sum to %d bits, %s.", s.Bits, Rule(s.Rounding))
	}
	if scalesSum(m, s) {
		return text + " The block's scales apply to that."
	}
	if m.Scale != 0 && slices.ContainsFunc(s.Terms, func(t twin.Term) bool { return t.Product >= 0 }) {
		return text + " Each product includes its scales."
	}
	return text
}
