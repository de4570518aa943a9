package twin

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// kinship is a list of cards and targets that share a matrix unit with a GPU of the catalogue.
type kinship struct {
	twin   string // the ID of the GPU that stands in
	shared string // the target, or family of targets, for which their makers' compilers build all of them
	names  string
}

var kinships = []kinship{
	{"v100", "sm_70", "sm_70, Volta, V100S, Titan V, GV100, Quadro GV100"},
	{"t4", "sm_75", "sm_75, Turing, RTX 2060, RTX 2060 Super, RTX 2070, RTX 2070 Super, RTX 2080, RTX 2080 Super, RTX 2080 Ti, " +
		"Titan RTX, Quadro RTX 4000, Quadro RTX 5000, Quadro RTX 6000, Quadro RTX 8000, RTX 8000, T4G"},
	{"a100", "sm_80", "sm_80, A30, A800"},
	{"rtx3060", "sm_86", "sm_86, RTX 3050, RTX 3050 Ti, RTX 3060 Ti, RTX 3070, RTX 3070 Ti, RTX 3080, RTX 3080 Ti, RTX 3090, " +
		"RTX 3090 Ti, A2, A10, A10G, A16, A40, RTX A1000, RTX A2000, RTX A4000, RTX A4500, RTX A5000, RTX A5500, RTX A6000, " +
		"A1000, A2000, A4000, A4500, A5000, A6000"},
	{"ada1000", "sm_89", "sm_89, Ada, L4, L20, L40, L40S, RTX 1000 Ada, RTX 2000 Ada, RTX 4000 Ada, RTX 4500 Ada, RTX 5000 Ada, " +
		"RTX 6000 Ada"},
	{"rtx4090", "sm_89", "RTX 4050, RTX 4060, RTX 4060 Ti, RTX 4070, RTX 4070 Super, RTX 4070 Ti, RTX 4070 Ti Super, RTX 4080, " +
		"RTX 4080 Super, RTX 4090 D"},
	{"h100", "sm_90", "sm_90, sm_90a, Hopper, H20, H200, H800, GH200"},
	{"b200", "sm_100", "sm_100, sm_100a, sm_100f, B100, GB200"},
	{"b200", "of the family sm_100f", "sm_103, sm_103a, sm_103f, B300, GB300"},
	{"rtx5090", "sm_120", "sm_120, sm_120a, sm_120f, RTX 5050, RTX 5060, RTX 5060 Ti, RTX 5070, RTX 5070 Ti, RTX 5080, RTX 5090 D, " +
		"RTX PRO 4000, RTX PRO 4500, RTX PRO 5000, RTX PRO 6000"},
	{"rtx5090", "of the family sm_120f", "sm_121, sm_121a, sm_121f, GB10, DGX Spark"},
	{"w7900", "RDNA 3", "RDNA 3, gfx1100, gfx1101, gfx1102, gfx1103, RX 7600, RX 7600 XT, RX 7700 XT, RX 7800 XT, RX 7900 GRE, " +
		"RX 7900 XT, RX 7900 XTX, W7500, W7600, W7700, W7800, Radeon 760M, Radeon 780M"},
	{"w7900", "of the family gfx11", "RDNA 3.5, gfx1150, gfx1151, gfx1152, Radeon 880M, Radeon 890M, Radeon 8050S, Radeon 8060S"},
	{"r9700", "RDNA 4", "RDNA 4, gfx1200, gfx1201, RX 9060, RX 9060 XT, RX 9070, RX 9070 GRE, RX 9070 XT"},
	{"mi100", "CDNA 1", "CDNA 1, gfx908"},
	{"mi250x", "CDNA 2", "CDNA 2, gfx90a, MI210, MI250"},
	{"mi300x", "CDNA 3", "CDNA 3, gfx942, MI300, MI300A, MI308X, MI325X"},
	{"mi350x", "CDNA 4", "CDNA 4, gfx950, MI350, MI355X"},
}

// uncovered lists how the names start that no twin may stand in for, with the reason.
var uncovered = []struct{ starts, why string }{
	{"gtx p100 p40 k80 t400 t600 t1000 sm5 sm6 pascal", "it has no tensor cores"},
	{"rx5 rx6 mi50 mi60 gfx900 gfx906 gfx10", "it has no matrix unit"},
	{"apple m1 m2 m3 m4 m5 intel arc tpu sm72 sm87 sm110 gfx125", "no twin of its architecture is known well enough"},
	{"ampere", "sim:a100 and sim:rtx3060 are two kinds of it"},
	{"blackwell", "sim:b200 and sim:rtx5090 are two kinds of it"},
}

// key reduces a card's name to what tells it from others: "GeForce RTX 3090 Ti" becomes "rtx3090ti".
func key(name string) string {
	name = strings.NewReplacer(" ", "", "-", "", "_", "").Replace(strings.ToLower(name))
	for _, brand := range []string{"nvidia", "amd", "geforce", "tesla", "instinct", "radeon", "ai", "pro"} {
		name = strings.TrimPrefix(name, brand)
	}
	return name
}

// alias is a name of a card of the catalogue.
type alias struct {
	key, id string
	name    string // empty for the card's own ID
	card    int
}

var aliases = sync.OnceValue(func() (all []alias) {
	for i, c := range cards {
		all = append(all, alias{key: c.id, id: c.id, card: i})
	}
	for _, k := range kinships {
		i := slices.IndexFunc(cards, func(c card) bool { return c.id == k.twin })
		for name := range strings.SplitSeq(k.names, ", ") {
			a := alias{key(name), key(name), fmt.Sprintf("%s; sim:%s stands in, as both are %s", name, k.twin, k.shared), i}
			if strings.HasPrefix(name, "sm_") {
				a.id = name
			}
			if name == k.shared {
				a.name = fmt.Sprintf("%s; sim:%s stands in, as it is one", name, k.twin)
			}
			all = append(all, a)
		}
	}
	return all
})

func findAlias(name string) (alias, bool) {
	wanted := key(name)
	if i := slices.IndexFunc(aliases(), func(a alias) bool { return a.key == wanted }); i >= 0 {
		return aliases()[i], true
	}
	return alias{}, false
}

// Lookup returns the GPU of the catalogue that has this ID, in any letter case. It also knows the common cards and the
// architectures that share a matrix unit with one, such as "rtx3090", "RX 7900 XTX", "sm_89" or "gfx942". The Name of
// such a GPU says which twin stands in. "ieee" is a chain of IEEE 754 fused multiply-adds: see [GPU.With].
func Lookup(id string) (GPU, error) {
	if a, ok := findAlias(id); ok {
		g := known(a.card)
		if a.name != "" {
			g.ID, g.Name = a.id, a.name
		}
		return g, nil
	}
	if strings.EqualFold(id, ieeeID) {
		return ieeeGPU(), nil
	}
	var ids []string
	for _, c := range cards {
		ids = append(ids, "sim:"+c.id)
	}
	ids = append(ids, "sim:"+ieeeID)
	wanted, advice := key(id), ""
	if names := nearNames(wanted); names != nil {
		advice = "did you mean " + strings.Join(names, " or ") + "? Otherwise "
	}
	for _, u := range uncovered {
		if slices.ContainsFunc(strings.Fields(u.starts), func(start string) bool { return startsWithModel(wanted, start) }) {
			advice = u.why + ", so "
		}
	}
	return GPU{}, fmt.Errorf("unknown simulated device %.40q: %suse one of %s, or a card or an architecture such as sim:rtx3090 or sim:sm_89",
		id, advice, strings.Join(ids, ", "))
}

// startsWithModel is strings.HasPrefix, but the shortest model numbers must be whole: "m4max" starts with "m4", and
// "m40" does not.
func startsWithModel(name, start string) bool {
	rest, ok := strings.CutPrefix(name, start)
	return ok && (len(start) > 2 || rest == "" || !isDigit(rest[0]))
}

// opsOfCard lists the ops of a name or of any of NVIDIA's targets. It builds no model.
func opsOfCard(name string) []mma.Op {
	if a, ok := findAlias(name); ok {
		return cardOps[a.card]()
	}
	var sm int
	if _, err := fmt.Sscanf(name, "sm_%d", &sm); err != nil {
		return nil
	}
	if sm/10 == 10 || sm/10 == 11 {
		sm = 100
	}
	return nvidia{sm: sm}.ops()
}

var cardOps = func() (ops []func() []mma.Op) {
	for _, c := range cards {
		ops = append(ops, sync.OnceValue(c.ops))
	}
	return ops
}()

// nearNames returns up to three specs that an unknown name may stand for. Another digit or another series names
// another card, so neither counts as a slip.
func nearNames(typed string) (specs []string) {
	const shortest, longest = 3, 40
	if len(typed) < shortest || len(typed) > longest {
		return nil
	}
	for _, near := range []func(typed, name string) bool{
		func(typed, name string) bool { return addsSuffix(name, typed) },                    // "rx7900"
		func(typed, name string) bool { return len(typed) >= 4 && addsSeries(name, typed) }, // "3090"
		func(typed, name string) bool { return len(name) >= 3 && addsMemory(typed, name) },  // "a100-80gb"
		func(typed, name string) bool { return len(name) >= 4 && addsSuffix(typed, name) },  // "h100-pcie"
		isSlip,
	} {
		for _, a := range aliases() {
			if near(typed, a.key) && len(specs) < 3 {
				specs = append(specs, "sim:"+a.id)
			}
		}
		if specs != nil {
			break
		}
	}
	return specs
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

// addsSuffix reports whether long is short, which ends in a digit, and then a word.
func addsSuffix(long, short string) bool {
	rest, ok := strings.CutPrefix(long, short)
	return ok && rest != "" && isDigit(short[len(short)-1]) && !isDigit(rest[0])
}

// addsSeries reports whether long is some letters, and then short.
func addsSeries(long, short string) bool {
	rest, ok := strings.CutSuffix(long, short)
	return ok && !strings.ContainsAny(rest, "0123456789")
}

// addsMemory reports whether long is short, and then a size such as "80gb".
func addsMemory(long, short string) bool {
	rest, ok := strings.CutPrefix(long, short)
	return ok && len(rest) > 2 && rest[0] != '0' && isDigit(rest[0]) && strings.HasPrefix(strings.TrimLeft(rest, "0123456789"), "gb")
}

// isSlip reports whether typed is a name with two neighbours swapped, with a character dropped or doubled, or with one
// wrong letter among three or more.
func isSlip(typed, name string) bool {
	i := 0
	for i < min(len(typed), len(name)) && typed[i] == name[i] {
		i++
	}
	x, y := typed[i:], name[i:]
	switch len(x) - len(y) {
	case -1:
		return x == y[1:]
	case 1:
		return x[1:] == y && i > 0 && x[0] == typed[i-1]
	case 0:
		swapped := len(x) > 1 && x[0] == y[1] && x[1] == y[0] && x[2:] == y[2:]
		return swapped || x != "" && x[1:] == y[1:] && !isDigit(x[0]) && !isDigit(y[0]) && strings.IndexAny(name, "0123456789") >= 3
	}
	return false
}
