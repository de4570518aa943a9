package twin

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// maxOrderText is several times the text of the largest order.
const maxOrderText = 16 << 10

// ParseOrder reads the text of an [Order].
func ParseOrder(text string) (Order, error) {
	blocks, err := parseBlocks(text)
	var order Order
	if err == nil {
		order, err = NewOrder(blocks)
	}
	if err != nil {
		return Order{}, fmt.Errorf("order %.60q: %w; an example is ((c 0-7) 8-15)", text, err)
	}
	return order, nil
}

func parseBlocks(text string) ([]Block, error) {
	if len(text) > maxOrderText {
		return nil, fmt.Errorf("it is longer than %d bytes", maxOrderText)
	}
	var done, open []Block
	for _, word := range strings.Fields(strings.ReplaceAll(strings.ReplaceAll(text, "(", " ( "), ")", " ) ")) {
		if word == "(" {
			open = append(open, Block{})
			continue
		}
		if len(open) == 0 {
			return nil, fmt.Errorf("%.20q stands outside every block", word)
		}
		block := &open[len(open)-1]
		switch {
		case word == ")":
			done, open = append(done, *block), open[:len(open)-1]
			if len(open) > 0 {
				parent := &open[len(open)-1]
				parent.Sums = append(parent.Sums, len(done)-1)
			}
		case word == "c" && !block.C:
			block.C = true
		default:
			first, last, ok := parseRange(word)
			if !ok || len(block.Products) >= mma.MaxK {
				return nil, fmt.Errorf("%.20q is not a new position or range below %d", word, mma.MaxK)
			}
			for p := first; p <= last; p++ {
				block.Products = append(block.Products, p)
			}
		}
	}
	if len(open) > 0 {
		return nil, errors.New("a parenthesis is not closed")
	}
	return done, nil
}

func parseRange(word string) (first, last int, ok bool) {
	from, to, isRange := strings.Cut(word, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.Atoi(from)
	last, lastErr := strconv.Atoi(to)
	return first, last, firstErr == nil && lastErr == nil && first <= last && last < mma.MaxK
}
