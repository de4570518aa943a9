package ptx

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

var mmaOpcode = regexp.MustCompile(`^mma(\.sp(?:::ordered_metadata)?)?\.sync\.aligned\.(m(8|16)n8k(\d+))\.row\.col(?:\.kind::(\w+))?` +
	`(?:\.block_scale\.scale_vec::([124])X)?\.(\w+)\.(\w+)\.(\w+)\.(\w+)(?:\.(ue8m0|ue4m3))?$`)

// mmaForm is one shape and class of inputs of mma, with the lowest PTX version and target that have it. For a sparse
// form, a gives the column among the stored values.
type mmaForm struct {
	version, target int
	a, b            position
	e               metadataPlace
}

var mmaForms = map[string]mmaForm{
	"m8n8k4 f16":    {64, 70, a884, b884, nil},
	"m8n8k4 f64":    {70, 80, a884f64, b1684, nil},
	"m16n8k4 f64":   {78, 90, a1684, b1684, nil},
	"m16n8k8 f64":   {78, 90, a1688tf32, b1688tf32, nil},
	"m16n8k16 f64":  {78, 90, a16816f64, b16816f64, nil},
	"m16n8k4 tf32":  {70, 80, a1684, b1684, nil},
	"m16n8k8 f16":   {65, 75, a1688, b1688, nil},
	"m16n8k8 bf16":  {70, 80, a1688, b1688, nil},
	"m16n8k8 tf32":  {70, 80, a1688tf32, b1688tf32, nil},
	"m16n8k16 f16":  {70, 80, a16816, b16816, nil},
	"m16n8k16 bf16": {70, 80, a16816, b16816, nil},
	"m16n8k16 byte": {87, 89, a16816byte, b16816byte, nil},
	"m16n8k32 byte": {84, 89, a16832, b16832, nil},
	"m16n8k64 half": {87, 120, a16864, b16864, nil},

	"sp.m16n8k8 tf32":   {71, 80, a1684, b1688tf32, e16},
	"sp.m16n8k16 tf32":  {71, 80, a1688tf32, b16816f64, e16},
	"sp.m16n8k16 f16":   {71, 80, a1688, b16816, e16},
	"sp.m16n8k16 bf16":  {71, 80, a1688, b16816, e16},
	"sp.m16n8k32 f16":   {71, 80, a16816, b16832sparse, e16},
	"sp.m16n8k32 bf16":  {71, 80, a16816, b16832sparse, e16},
	"sp.m16n8k64 byte":  {84, 89, a16832, b16864sparse, e8},
	"sp.m16n8k128 half": {87, 120, a16864, b168128sparse, e8},
}

// quadPairs is the lanes of the four products that mma.m8n8k4 computes in fp16.
var quadPairs = [][]int{
	{0, 1, 2, 3, 16, 17, 18, 19},
	{4, 5, 6, 7, 20, 21, 22, 23},
	{8, 9, 10, 11, 24, 25, 26, 27},
	{12, 13, 14, 15, 28, 29, 30, 31},
}

// scalings lists the kinds that take scales, with the number of them in a line and their format, by table 36.
var scalings = []string{"mxf8f6f4 1 ue8m0", "mxf4 2 ue8m0", "mxf4nvf4 2 ue8m0", "mxf4nvf4 4 ue8m0", "mxf4nvf4 4 ue4m3"}

// inputs returns the types of A and B, and their class: their name, "byte", or "half" for two in a byte. The class is
// empty if the kind does not take them together.
func inputs(kind, typeA, typeB string) (a, b element, class string) {
	a, b = elements[typeA], elements[typeB]
	switch {
	case strings.HasPrefix(kind, "mxf4") && typeA == "e2m1" && typeB == "e2m1":
		return element{mma.E2M1, 4, 0}, element{mma.E2M1, 4, 0}, "half"
	case a.bits == 8 && b.bits == 8 && (strings.HasSuffix(kind, "f8f6f4") || kind == "" && a.format.Bits()+b.format.Bits() == 16):
		class = "byte"
	case a.bits > 8 && typeA == typeB && kind == "":
		class = typeA
	}
	return a, b, class
}

// newOp names an instruction as tcprobe does.
func newOp(name string, k int, a, b, d element) mma.Op {
	op := mma.Op{Mode: mma.Mode{Instruction: strings.TrimSuffix(name, "."), In: a.format, Out: d.format, K: k}}
	if b.format != a.format {
		op.InB = b.format
	}
	return op
}

func (s *instruction) mma() {
	parts := mmaOpcode.FindStringSubmatch(s.opcode)
	if parts == nil {
		s.fail("unknown form of mma")
		return
	}
	sparse, shape, kind, out := parts[1] != "", parts[2], parts[5], parts[7]
	if sparse {
		shape = "sp." + shape
	}
	a, b, class := inputs(kind, parts[8], parts[9])
	form, known := mmaForms[shape+" "+class]
	scaled := strings.HasPrefix(kind, "mx")
	if !known || out != parts[10] || !accumulates(parts[8], out) || kind != "" && shape == "m16n8k16" ||
		scaled != (parts[6]+parts[11] != "") || scaled && (out != "f32" || !slices.Contains(scalings, kind+" "+parts[6]+" "+parts[11])) ||
		sparse && kind == "" && class == "byte" && out == "f16" {
		s.fail("unknown types for this shape")
		return
	}
	s.needs(form.version, form.target)
	if strings.HasSuffix(parts[1], "ordered_metadata") {
		s.needs(85, form.target)
	} else if sparse && kind != "" {
		s.fail("needs ordered metadata")
	}
	if kind != "" || class == "byte" && out == "f16" {
		s.needs(87+plus(4, parts[6]+parts[11] == "4ue8m0"), 89)
	}
	if m := s.module; kind != "" && (m.Target/10 != 12 || m.Suffix == "" || m.Suffix == "f" && (m.Version < 88 || sparse && class == "half")) {
		s.fail("needs sm_120a or sm_121a, or for most kinds sm_120f with PTX 8.8")
	}

	groups, c := [][]int{wholeWarp}, position(c168)
	switch shape + " " + out {
	case "m8n8k4 f16":
		groups, c = quadPairs, c884f16
	case "m8n8k4 f32":
		groups, c = quadPairs, c884f32
	case "m8n8k4 f64":
		c = c884f64
	}
	m, _ := strconv.Atoi(parts[3])
	k, _ := strconv.Atoi(parts[4])
	matrix := func(e element, rows, columns int, at position) operand {
		return operand{element: e, rows: rows, columns: columns, perLane: rows * columns / len(groups[0]), at: at}
	}
	p := s.product(newOp("mma."+shape+"."+kind, k, a, b, elements[out]), groups,
		matrix(a, m, k-plus(k/2, sparse), form.a), matrix(b, k, 8, form.b), matrix(elements[out], m, 8, c))
	if sparse {
		p.op.Sparse = map[int]mma.Sparsity{32: mma.OneOfTwo, 16: mma.TwoOfFour, 8: mma.TwoOfFour, 4: mma.TwoPairsOfFour}[a.bits]
		p.extras = append(p.extras, s.metadata(p.op, form.e))
	}
	if scaled {
		count, _ := strconv.Atoi(parts[6])
		p.op.Scale, _ = mma.ParseScale(parts[11])
		p.op.ScaleBlock = k / count
		p.extras = append(p.extras, s.scales(count))
	}
	s.emit(p.run).aligned = true
}

// metadata reads the operands e and f of mma.sp, and finds the position of each stored value.
func (s *instruction) metadata(op mma.Op, place metadataPlace) func(w *warp, rows, _ []line) error {
	e := s.register(32)
	s.expect("0")
	// The two indices count quarters of a group, so a value of tf32 takes two, and a pair of fp4 values one.
	group := op.Sparse.Group()
	return func(w *warp, rows, _ []line) error {
		for row := range rows {
			for chunk := range op.K / group {
				lane, bit := place(row, chunk)
				indices := int(w.registers[e][lane] >> bit & 0b1111)
				first, second := indices&3, indices>>2
				if first >= second || group == 2 && indices != 0b0100 && indices != 0b1110 {
					return fmt.Errorf("undefined result: the metadata of row %d holds %04b", row, indices)
				}
				at := chunk * group
				rows[row].positions = append(rows[row].positions, map[int][]int{
					2: {at + first/2},
					4: {at + first, at + second},
					8: {at + 2*first, at + 2*first + 1, at + 2*second, at + 2*second + 1},
				}[group]...)
			}
		}
		return nil
	}
}

// scales reads the operands of block scaling, by section 9.7.14.3. With selectors of 0, the lower two threads of a
// quad give those of A for its two rows, and the first gives those of B for its column.
func (s *instruction) scales(count int) func(w *warp, rows, columns []line) error {
	a := s.register(32)
	s.expect("{0, 0}")
	b := s.register(32)
	s.expect("{0, 0}")
	return func(w *warp, rows, columns []line) error {
		for lane := range lanes {
			if t := threadIDInGroup(lane); t < 2 {
				rows[groupID(lane)+8*t].scales = lowBytes(w.registers[a][lane], count)
			}
			if threadIDInGroup(lane) == 0 {
				columns[groupID(lane)].scales = lowBytes(w.registers[b][lane], count)
			}
		}
		return nil
	}
}

func lowBytes(word uint64, count int) []uint64 {
	return []uint64{word & 0xff, word >> 8 & 0xff, word >> 16 & 0xff, word >> 24 & 0xff}[:count]
}

// accumulates reports whether products of one type can be added in another.
func accumulates(in, out string) bool {
	switch in {
	case "f64":
		return out == "f64"
	case "bf16", "tf32":
		return out == "f32"
	}
	return out == "f32" || out == "f16"
}
