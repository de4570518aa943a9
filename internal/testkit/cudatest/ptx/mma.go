package ptx

import (
	"regexp"
	"strconv"
)

var mmaOpcode = regexp.MustCompile(`^mma\.sync\.aligned\.(m(8|16)n8k(\d+))\.row\.col(\.kind::f8f6f4)?\.(\w+)\.(\w+)\.(\w+)\.(\w+)$`)

// mmaForm is one shape and input type of mma, with the lowest PTX version and target that have it.
type mmaForm struct {
	version, target int
	a, b            position
}

var mmaForms = map[string]mmaForm{
	"m8n8k4 f16":    {64, 70, a884, b884},
	"m8n8k4 f64":    {70, 80, a884f64, b1684},
	"m16n8k4 tf32":  {70, 80, a1684, b1684},
	"m16n8k8 f16":   {65, 75, a1688, b1688},
	"m16n8k8 bf16":  {70, 80, a1688, b1688},
	"m16n8k8 tf32":  {70, 80, a1688tf32, b1688tf32},
	"m16n8k16 f16":  {70, 80, a16816, b16816},
	"m16n8k16 bf16": {70, 80, a16816, b16816},
	"m16n8k32 e4m3": {84, 89, a16832, b16832},
	"m16n8k32 e5m2": {84, 89, a16832, b16832},
	"m16n8k32 e3m2": {87, 120, a16832, b16832},
	"m16n8k32 e2m3": {87, 120, a16832, b16832},
	"m16n8k32 e2m1": {87, 120, a16832, b16832},
}

// quadPairs is the lanes of the four products that mma.m8n8k4 computes in fp16.
var quadPairs = [][]int{
	{0, 1, 2, 3, 16, 17, 18, 19},
	{4, 5, 6, 7, 20, 21, 22, 23},
	{8, 9, 10, 11, 24, 25, 26, 27},
	{12, 13, 14, 15, 28, 29, 30, 31},
}

func (s *instruction) mma(opcode string) {
	parts := mmaOpcode.FindStringSubmatch(opcode)
	if parts == nil {
		s.fail("unknown form of mma")
		return
	}
	shape, kind, out, in := parts[1], parts[4] != "", parts[5], parts[6]
	form, known := mmaForms[shape+" "+in]
	if !known || in != parts[7] || out != parts[8] || !accumulates(in, out) || form.target == 120 && !kind {
		s.fail("unknown types for this shape")
		return
	}
	name := "mma." + shape
	s.needs(form.version, form.target)
	if kind || elements[in].bits == 8 && out == "f16" {
		s.needs(87, 89)
	}
	if kind {
		name += ".f8f6f4"
		if s.module.Target != 120 || s.module.Suffix == "" || s.module.Suffix == "f" && s.module.Version < 88 {
			s.fail("needs sm_120a, or sm_120f with PTX 8.8")
		}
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
	m, _ := strconv.Atoi(parts[2])
	k, _ := strconv.Atoi(parts[3])
	matrix := func(e string, rows, columns int, at position) operand {
		return operand{element: elements[e], rows: rows, columns: columns, perLane: rows * columns / len(groups[0]), at: at}
	}
	s.multiply(name, groups, matrix(in, m, k, form.a), matrix(in, k, 8, form.b), matrix(out, m, 8, c))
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
