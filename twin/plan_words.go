package twin

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Describe says in words what a valid plan does with k products, such as "chains of 448, 288 and 288, added from the
// left". It leaves out a C from which the first chain starts.
func (p Plan) Describe(k int) string {
	clauses := []string{p.Split.describe(k)}
	if p.C == CFirst {
		clauses = append(clauses, "C is added first")
	}
	if p.Alpha != nil {
		clauses = append(clauses, fmt.Sprintf("the sum is multiplied by %v", *p.Alpha))
	}
	if p.C == CLast {
		clauses = append(clauses, "C is added last")
	}
	if p.Cast != 0 {
		clauses = append(clauses, "the result is rounded to "+p.Cast.String())
	}
	if p.Saturate {
		clauses = append(clauses, "overflow saturates")
	}
	if k == p.Shape[1] {
		clauses = append(clauses, describeEdges(p.Edges, k)...)
	}
	return strings.Join(clauses, "; ")
}

func (s *Split) describe(k int) string {
	if s.Backward {
		return "one chain from the last product to the first"
	} else if s.isChain() {
		return "one chain"
	}
	lengths := make([]int, s.count(k))
	var inner []string
	for i := range lengths {
		lengths[i] = s.part(&positions{length: k}, i).length
		if i < len(s.Each) {
			inner = append(inner, s.Each[i].describe(lengths[i]))
		}
	}
	noun := "run"
	if s.Join != JoinChain && !slices.ContainsFunc(s.Each, func(each Split) bool { return !each.isChain() || each.Backward }) {
		noun, inner = "chain", nil
	}
	var text string
	switch {
	case s.Stripe == 1:
		text = fmt.Sprintf("%d lanes that take the products in turn", s.Parts)
	case s.Stripe != 0:
		text = fmt.Sprintf("%d accumulators that take stripes of %d in turn", s.Parts, s.Stripe)
	default:
		text = describeLengths(noun, lengths)
	}
	if s.Tail != 0 {
		text += fmt.Sprintf(", of which the first also takes the last %d", s.Tail)
	}
	switch {
	case len(inner) == 1 && slices.Min(lengths) == slices.Max(lengths):
		text += " (each as " + inner[0] + ")"
	case len(inner) == 1:
		text += " (the first as " + inner[0] + ", and the others likewise)"
	case len(inner) > 1:
		text += " (" + describeParts(inner, len(lengths)) + ")"
	}
	if s.Store != 0 {
		text += ", each stored in " + s.Store.String()
	}
	join, named := map[Join]string{
		"": "added from the left", JoinFirst: "added from the left",
		JoinChain: "each going on from the sum before it", JoinPairs: "added in pairs", JoinHalves: "added half onto half",
	}[s.Join]
	if !named {
		join = "added as " + string(s.Join)
	}
	if text += ", " + join; s.Sum != 0 {
		text += ", with the sum stored in " + s.Sum.String() + " after each"
	}
	return text
}

// describeParts counts the neighbours that have the same words. The last words serve all the parts that are left.
func describeParts(words []string, parts int) string {
	var items []string
	for i := 0; i < len(words); {
		n := 1
		for i+n < len(words) && words[i+n] == words[i] {
			n++
		}
		which := "the next"
		switch {
		case i+n == len(words) && i == parts-1:
			which = "the last"
		case i+n == len(words) && i == 0:
			which = "each"
		case i+n == len(words):
			which = "the others"
		case i == 0:
			which = "the first"
		}
		if n > 1 && i+n < len(words) {
			which += " " + strconv.Itoa(n)
		}
		items = append(items, which+" as "+words[i])
		i += n
	}
	return strings.Join(items, "; ")
}

// describeLengths lists a few lengths, and counts the equal neighbours among many.
func describeLengths(noun string, lengths []int) string {
	const few = 4
	var items []string
	var n int
	for i := 0; i < len(lengths); i += n {
		for n = 1; i+n < len(lengths) && lengths[i+n] == lengths[i]; {
			n++
		}
		switch {
		case len(lengths) == 1:
			return fmt.Sprintf("one %s of %d", noun, lengths[0])
		case n == len(lengths):
			return fmt.Sprintf("%d %ss of %d", n, noun, lengths[0])
		case len(lengths) <= few || n < 3:
			items = append(items, slices.Repeat([]string{strconv.Itoa(lengths[i])}, n)...)
		default:
			items = append(items, fmt.Sprintf("%d (%d times)", lengths[i], n))
		}
	}
	return noun + "s of " + strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}
