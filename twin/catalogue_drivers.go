package twin

import (
	"github.com/tcprobe/tcprobe/mma"
)

// DriverEntry is the model of a mode as some drivers run it, where that gives other bits than the GPU's own entry.
type DriverEntry struct {
	Entry
	Driver string // such as "Mesa's RADV"
	How    string // what it does otherwise
}

// driverRule is how some drivers run some modes of a card.
type driverRule struct {
	card, driver string
	applies      func(mma.Op) bool
	order        func(Order) Order
	basis        Basis
	source, how  string
}

var driverRules = []driverRule{
	{
		card: "h100", driver: "drivers 550 to 560", basis: Disassembly, source: "the output of NVIDIA's ptxas 12.4 to 12.6",
		// The other fp8 shapes, and fp16 results, came with driver 570.
		applies: func(op mma.Op) bool {
			return op.Mode.Family() == "mma" && op.In.Bits() == 8 && op.Products() == 32 && op.Out == mma.FP32
		},
		order: func(o Order) Order {
			first, second := o.Blocks()[0].Products, o.Blocks()[1].Products
			return must(NewOrder([]Block{{Products: first}, {Products: second}, {Sums: []int{0, 1}}, {Sums: []int{2}, C: true}}))
		},
		how: "each of its two fp16 blocks starts from zero, where later drivers add the second to the first",
	},
	{
		card: "r9700", driver: "Mesa's RADV", basis: Disassembly, source: "Mesa's radv_nir_lower_cooperative_matrix.c, " + rocjitsu,
		applies: func(op mma.Op) bool { return op.Family() == "wmma" && op.In.Bits() == 16 },
		order:   func(o Order) Order { return o.renamed([]int{0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7, 12, 13, 14, 15}) },
		how:     "each lane gets neighbouring k, so the unit's steps take k = 0-3, 8-11, 4-7, 12-15",
	},
}

// byDriver lists the entries that the rules of drivers make of a GPU's own.
func (g GPU) byDriver() (entries []DriverEntry) {
	for _, rule := range driverRules {
		for _, e := range g.All() {
			if rule.card != g.ID || !rule.applies(e.Op()) {
				continue
			}
			if e.Model.Order = rule.order(e.Model.Order); e.Basis != Analogy {
				e.Basis, e.Source = rule.basis, rule.source
			}
			entries = append(entries, DriverEntry{e, rule.driver, rule.how})
		}
	}
	return entries
}
