package design

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// readOrder sets the order of addition, unless the model has one and no key changes it.
func readOrder(t table, op mma.Op, m *twin.Model) {
	// Blocks that are joined by another rounding than their own must each be summed first.
	apart := t.has("multi_block_rounding") && m.Join != m.Rounding
	given := slices.DeleteFunc(slices.Clone(orderKeys), func(key string) bool { return !t.has(key) })
	switch {
	case t.has("order") && len(given) > 1:
		t.fail(given[0], "order says it all: leave out one of the two")
	case t.has("order"):
		if parseWith(t, "order", &m.Order, twin.ParseOrder) && m.Order.K() != op.Products() {
			t.fail("order", "it has %d products, and the mode forms %d", m.Order.K(), op.Products())
		}
	case t.has("like") && len(given) > 0 && !t.has("block_size"):
		t.fail(given[0], "give block_size too")
	case len(given) > 0 || !t.has("like"):
		m.Order = buildOrder(t, op.Products(), apart)
	}
	if t.err != nil || slices.ContainsFunc(m.Order.Blocks(), func(b twin.Block) bool { return len(b.Products) == 0 }) {
		return
	}
	if m.Join = 0; apart {
		t.fail("multi_block_rounding", "every addition of this order takes products, so block_rounding rounds them all: give block_size in place of the order")
	}
}

func buildOrder(t table, products int, apart bool) twin.Order {
	size, grouping := products, "contiguous"
	t.integer("block_size", &size, 1, products)
	choose(t, "grouping", &grouping, "contiguous", "interleaved")
	groups := make([][]int, (products+size-1)/size)
	for p := range products {
		g := p / size
		if grouping == "interleaved" {
			g = p % len(groups)
		}
		groups[g] = append(groups[g], p)
	}
	sum := "c"
	for g := range groups {
		sum = fmt.Sprintf("(%s+T%d)", sum, g+1)
	}
	t.text("block_order", &sum)
	order, err := parseSum(sum, groups, apart)
	if err != nil {
		t.fail("block_order", `%v; it needs c and each of T1 to T%d once, as in "(c+T1)+T2"`, err, len(groups))
	}
	return order
}

var sumToken = regexp.MustCompile(`t\d+|\S`)

// parseSum reads a sum such as "(c+T1)+T2", in which each pair of parentheses is one addition. The products of its
// last term go straight into it, unless they are to be kept apart. Those of any other T are first added by themselves.
func parseSum(sum string, groups [][]int, apart bool) (twin.Order, error) {
	var done []twin.Block
	open, used := []twin.Block{{}}, 0
	finish := func(b twin.Block) {
		if b.C || len(b.Products) > 0 || len(b.Sums) != 1 { // or else the parentheses add nothing
			done = append(done, b)
		}
	}
	tokens := append(sumToken.FindAllString(strings.ToLower(sum), 8*mma.MaxK), "")
	for i, token := range tokens[:len(tokens)-1] {
		b, next := &open[len(open)-1], tokens[i+1]
		g, _ := strconv.Atoi(strings.TrimPrefix(token, "t"))
		switch ends := next == ")" || next == ""; {
		case token == "(":
			open = append(open, twin.Block{})
			continue
		case token == "+" && !ends && next != "+" && b.Terms() > 0:
			continue
		case !ends && next != "+":
			return twin.Order{}, fmt.Errorf("%.20q cannot follow %.20q", next, token)
		case token == ")" && len(open) > 1 && b.Terms() > 0:
			finish(*b)
			open = open[:len(open)-1]
			open[len(open)-1].Sums = append(open[len(open)-1].Sums, len(done)-1)
		case token == "c" && !b.C:
			b.C = true
		case token[0] != 't' || g < 1 || g > len(groups):
			return twin.Order{}, fmt.Errorf("%.20q is out of place", token)
		case ends && !apart:
			b.Products, used = groups[g-1], used+1
		default:
			done, used = append(done, twin.Block{Products: groups[g-1]}), used+1
			b.Sums = append(b.Sums, len(done)-1)
		}
	}
	if len(open) > 1 || used != len(groups) {
		return twin.Order{}, errors.New("a parenthesis is not closed, or a term is missing or repeated")
	}
	finish(open[0])
	return twin.NewOrder(done)
}
