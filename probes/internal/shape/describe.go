package shape

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/twin"
)

// Description puts an order in the paper's terms.
type Description struct {
	// Size is the largest number of products in a block.
	Size int
	// Immediate is set if every addition has two terms, so that each is followed by normalisation.
	Immediate bool
	// Groups holds the products of T1, T2 and so on, which are numbered by their first product.
	Groups [][]int
	// Grouping is "contiguous", "interleaved" or "irregular".
	Grouping string
	// Sum shows how c and the groups are added, as in "(c+T1)+T2".
	Sum string
	// Blocks counts the additions.
	Blocks int
}

// Describe puts an order in the paper's terms. A product that is rounded alone counts where it is added.
func Describe(o twin.Order) Description {
	blocks := Fused(o).Blocks()
	d := Description{Immediate: true, Blocks: len(blocks)}
	var alone, pairs int
	for _, b := range blocks {
		d.Size, d.Immediate = max(d.Size, len(b.Products)), d.Immediate && b.Terms() <= 2
		switch len(b.Products) {
		case 1:
			alone++
		case 2:
			pairs++
		}
	}
	if d.Immediate && alone > pairs {
		d.Size = 1 // a chain that starts from zero adds its first two products to each other
	}
	for _, b := range blocks {
		d.Groups = slices.AppendSeq(d.Groups, slices.Chunk(b.Products, d.Size))
	}
	slices.SortFunc(d.Groups, slices.Compare)
	d.Grouping, d.Sum = grouping(d.Groups), sum(blocks, d.Groups)
	return d
}

// grouping is interleaved if each group is made of equal runs at equal distances.
func grouping(groups [][]int) string {
	kind := "contiguous"
	for _, g := range groups {
		run := 1
		for run < len(g) && g[run] == g[0]+run {
			run++
		}
		if run == len(g) {
			continue
		}
		kind = "interleaved"
		for i, p := range g {
			if p != g[0]+i/run*(g[run]-g[0])+i%run {
				return "irregular"
			}
		}
	}
	return kind
}

func sum(blocks []twin.Block, groups [][]int) string {
	var texts []string
	var terms []string
	for _, b := range blocks {
		terms = nil
		for _, s := range b.Sums {
			terms = append(terms, texts[s])
		}
		for i, g := range groups {
			if slices.Contains(b.Products, g[0]) {
				terms = append(terms, "T"+strconv.Itoa(i+1))
			}
		}
		// c is written last if products are added to each other before it.
		if last := len(texts) == len(blocks)-1 && len(b.Sums) > 0; b.C && last {
			terms = append(terms, "c")
		} else if b.C {
			terms = slices.Insert(terms, 0, "c")
		}
		text := strings.Join(terms, "+")
		if len(terms) > 1 {
			text = "(" + text + ")"
		}
		texts = append(texts, text)
	}
	return strings.Join(terms, "+")
}

// ProductsAlone reports whether every product has a block to itself.
func ProductsAlone(o twin.Order) bool {
	return !slices.ContainsFunc(o.Blocks(), func(b twin.Block) bool { return len(b.Products) > 0 && b.Terms() > 1 })
}
