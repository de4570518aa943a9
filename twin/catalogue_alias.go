package twin

import (
	"fmt"
	"slices"
	"strings"
)

// kinship is a list of cards that share a matrix unit with a GPU of the catalogue.
type kinship struct {
	twin   string // the ID of the GPU that stands in
	shared string // the target for which their makers' compilers build all of them
	cards  string
}

var kinships = []kinship{
	{"v100", "sm_70", "V100S, Titan V, GV100, Quadro GV100"},
	{"t4", "sm_75", "RTX 2060, RTX 2060 Super, RTX 2070, RTX 2070 Super, RTX 2080, RTX 2080 Super, RTX 2080 Ti, Titan RTX, " +
		"Quadro RTX 4000, Quadro RTX 5000, Quadro RTX 6000, Quadro RTX 8000, RTX 8000, T4G"},
	{"a100", "sm_80", "A30, A800"},
	{"rtx3060", "sm_86", "RTX 3050, RTX 3050 Ti, RTX 3060 Ti, RTX 3070, RTX 3070 Ti, RTX 3080, RTX 3080 Ti, RTX 3090, RTX 3090 Ti, " +
		"A2, A10, A10G, A16, A40, RTX A2000, RTX A4000, RTX A4500, RTX A5000, RTX A5500, RTX A6000, A2000, A4000, A4500, A5000, A6000"},
	{"ada1000", "sm_89", "L4, L20, L40, L40S, RTX 1000 Ada, RTX 2000 Ada, RTX 4000 Ada, RTX 4500 Ada, RTX 5000 Ada, RTX 6000 Ada"},
	{"rtx4090", "sm_89", "RTX 4050, RTX 4060, RTX 4060 Ti, RTX 4070, RTX 4070 Super, RTX 4070 Ti, RTX 4070 Ti Super, RTX 4080, " +
		"RTX 4080 Super, RTX 4090 D"},
	{"h100", "sm_90", "H20, H200, H800, GH200"},
	{"b200", "sm_100", "B100, GB200"},
	{"rtx5090", "sm_120", "RTX 5050, RTX 5060, RTX 5060 Ti, RTX 5070, RTX 5070 Ti, RTX 5080, RTX 5090 D, " +
		"RTX PRO 4000, RTX PRO 4500, RTX PRO 5000, RTX PRO 6000"},
	{"w7900", "RDNA 3", "RX 7600, RX 7600 XT, RX 7700 XT, RX 7800 XT, RX 7900 GRE, RX 7900 XT, RX 7900 XTX, W7500, W7600, W7700, W7800"},
	{"r9700", "RDNA 4", "RX 9060, RX 9060 XT, RX 9070, RX 9070 GRE, RX 9070 XT"},
	{"mi250x", "CDNA 2", "MI210, MI250"},
	{"mi300x", "CDNA 3", "MI300, MI300A, MI308X, MI325X"},
}

// uncovered lists how the names of cards start that no twin may stand in for, with the reason.
var uncovered = []struct{ starts, why string }{
	{"gtx p100 p40 k80 t400 t600 t1000", "it has no tensor cores"},
	{"rx5 rx6 mi50 mi60", "it has no matrix unit"},
	{"mi100 mi35 b300 gb300 gb10", "no twin of its architecture is known well enough"},
}

// key reduces a card's name to what tells it from others: "GeForce RTX 3090 Ti" becomes "rtx3090ti".
func key(name string) string {
	name = strings.NewReplacer(" ", "", "-", "", "_", "").Replace(strings.ToLower(name))
	for _, brand := range []string{"nvidia", "amd", "geforce", "tesla", "instinct", "radeon", "ai", "pro"} {
		name = strings.TrimPrefix(name, brand)
	}
	return name
}

// Lookup returns the GPU of the catalogue that has this ID, in any letter case. It also knows the common cards that
// share a matrix unit with one, such as "rtx3090" or "RX 7900 XTX". The Name of such a GPU says which twin stands in.
func Lookup(id string) (GPU, error) {
	wanted := key(id)
	var ids, names []string
	for i, c := range cards {
		if c.id == wanted {
			return known(i), nil
		}
		ids, names = append(ids, "sim:"+c.id), append(names, c.id)
	}
	for _, k := range kinships {
		for name := range strings.SplitSeq(k.cards, ", ") {
			if key(name) == wanted {
				return k.standIn(name)
			}
			names = append(names, key(name))
		}
	}
	advice := ""
	if near := closest(wanted, names); near != "" {
		advice = "did you mean sim:" + near + "? Otherwise "
	}
	for _, u := range uncovered {
		if slices.ContainsFunc(strings.Fields(u.starts), func(start string) bool { return strings.HasPrefix(wanted, start) }) {
			advice = u.why + ", so "
		}
	}
	return GPU{}, fmt.Errorf("unknown simulated device %.40q: %suse one of %s, or a card of the same architecture such as sim:rtx3090",
		id, advice, strings.Join(ids, ", "))
}

func (k kinship) standIn(name string) (GPU, error) {
	g, err := Lookup(k.twin)
	g.ID, g.Name = key(name), fmt.Sprintf("%s; sim:%s stands in, as both are %s", name, k.twin, k.shared)
	return g, err
}

// closest returns the name that a typo most likely stands for, or "" if none is close.
func closest(typo string, names []string) (best string) {
	const longest = 24 // more than any name has
	if len(typo) > longest {
		return ""
	}
	least := min(len(typo)/2, 2) + 1
	for _, name := range names {
		d := edits(typo, name)
		if len(typo) >= 4 && strings.HasSuffix(name, typo) || len(name) >= 4 && strings.HasPrefix(typo, name) {
			d = min(d, 1) // "3090" or "a100-80gb"
		}
		if d < least {
			best, least = name, d
		}
	}
	return best
}

// edits counts the insertions, deletions, changes and swaps of neighbours that turn x into y.
func edits(x, y string) int {
	d := make([][]int, len(x)+1)
	for i := range d {
		d[i] = make([]int, len(y)+1)
		for j := range d[i] {
			if d[i][j] = i + j; i == 0 || j == 0 {
				continue
			}
			d[i][j] = min(d[i-1][j], d[i][j-1], d[i-1][j-1]) + 1
			if x[i-1] == y[j-1] {
				d[i][j] = d[i-1][j-1]
			}
			if i > 1 && j > 1 && x[i-1] == y[j-2] && x[i-2] == y[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(x)][len(y)]
}
