package mma

import (
	"fmt"
	"slices"
	"strings"
)

// Filter chooses among modes. A zero field matches every mode.
type Filter struct {
	In  Format `json:"in,omitempty"`
	Out Format `json:"out,omitempty"`
	// Instruction is a full name, or a family such as "mma", which means its shape with the largest k.
	Instruction string `json:"instruction,omitempty"`
}

// Select returns the modes that match, in their order. If none does, the error lists the valid choices.
func (f Filter) Select(modes []Mode) ([]Mode, error) {
	ops, err := OpFilter{Filter: f}.Select(PlainOps(modes))
	return PlainModes(ops), err
}

// Pick returns one mode. Where several instructions match, it takes the first family, and of that the largest k.
// It refuses to choose between formats.
func (f Filter) Pick(modes []Mode) (Mode, error) {
	op, err := OpFilter{Filter: f}.Pick(PlainOps(modes))
	return op.Mode, err
}

// Matches reports whether m has the filter's formats, and its instruction or any shape of its family.
func (f Filter) Matches(m Mode) bool { return OpFilter{Filter: f}.Matches(Op{Mode: m}) }

// String says in words what the filter asks for.
func (f Filter) String() string { return OpFilter{Filter: f}.String() }

// Family is the instruction without its shape, such as "wmma".
func (m Mode) Family() string {
	family, _, _ := strings.Cut(m.Instruction, ".")
	return family
}

// OpFilter chooses among ops. With no input format and no instruction it matches ops of every kind. Otherwise an op
// that is mixed or scaled matches only if the filter says so or gives a scaled instruction's full name, and a dense
// family never matches its sparse kind.
type OpFilter struct {
	Filter
	InB        Format `json:"in_b,omitempty"`
	Scale      Scale  `json:"scale,omitempty"`
	ScaleBlock int    `json:"scale_block,omitempty"`
}

// Filter returns the filter that selects this op.
func (o Op) Filter() OpFilter {
	return OpFilter{Filter{o.In, o.Out, o.Instruction}, o.InB, o.Scale, o.ScaleBlock}
}

// microscaled holds the usual names of formats that come with scales.
var microscaled = map[string]OpFilter{
	"mxfp8": {Filter{In: E4M3}, 0, UE8M0, 32},
	"mxfp4": {Filter{In: E2M1}, 0, UE8M0, 32},
	"nvfp4": {Filter{In: E2M1}, 0, UE4M3, 16},
}

// ParseInputs reads what --in takes: a format, two as in "e4m3xe5m2", or one of mxfp8, mxfp4 and nvfp4.
func ParseInputs(text string) (OpFilter, error) {
	key := strings.ToLower(strings.TrimSpace(text))
	if f, ok := microscaled[key]; ok {
		return f, nil
	}
	var f OpFilter
	var err error
	if a, b, mixed := strings.Cut(strings.ReplaceAll(key, "×", "x"), "x"); mixed {
		f.In, _ = ParseFormat(a)
		f.InB, _ = ParseFormat(b)
	}
	if f.In == 0 || f.InB == 0 {
		if f.In, err = ParseFormat(text); err != nil {
			return OpFilter{}, fmt.Errorf("%w; two, as in e4m3xe5m2; or mxfp8, mxfp4 or nvfp4", err)
		}
	}
	if f.InB == f.In {
		f.InB = 0
	}
	return f, nil
}

// Matches reports whether the filter allows an op.
func (f OpFilter) Matches(o Op) bool {
	open := f.In == 0 && f.Instruction == ""
	within := func(name, prefix string) bool {
		return strings.HasPrefix(strings.ToLower(name)+".", strings.ToLower(prefix)+".")
	}
	formats := (f.In == 0 || f.In == o.In) && (f.Out == 0 || f.Out == o.Out) && (f.InB == o.InB || open && f.InB == 0)
	scales := (f.ScaleBlock == 0 || f.ScaleBlock == o.ScaleBlock) &&
		(f.Scale == o.Scale || f.Scale == 0 && (open || f.ScaleBlock != 0 || f.names(o)))
	return formats && scales && (f.Instruction == "" || within(o.Instruction, f.Instruction) && within(f.Instruction, o.Family()))
}

func (f OpFilter) names(o Op) bool { return strings.EqualFold(f.Instruction, o.Instruction) }

// Select returns the ops that match, in their order. If none does, the error lists the valid choices.
func (f OpFilter) Select(ops []Op) ([]Op, error) {
	var chosen []Op
	for _, o := range ops {
		if !f.Matches(o) {
			continue
		}
		i := slices.IndexFunc(chosen, func(c Op) bool { return c.In == o.In && c.Out == o.Out && c.Variant == o.Variant })
		switch {
		case f.Instruction == "" || i < 0:
			chosen = append(chosen, o)
		case f.names(chosen[i]):
		case f.names(o) || o.K > chosen[i].K:
			chosen[i] = o
		}
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf("no mode has %s; the choices are:%s", f, choices(ops))
	}
	return chosen, nil
}

// Pick returns one op, as [Filter.Pick] does. It takes one that is mixed, scaled or sparse only if the filter asks
// for that, or if there is no other.
func (f OpFilter) Pick(ops []Op) (Op, error) {
	chosen, err := f.Select(ops)
	if err != nil {
		return Op{}, err
	}
	for _, unasked := range []func(Op) bool{
		func(o Op) bool { return o.Sparse != 0 }, func(o Op) bool { return o.Scale != 0 }, func(o Op) bool { return o.InB != 0 },
	} {
		if rest := slices.DeleteFunc(slices.Clone(chosen), unasked); len(rest) > 0 {
			chosen = rest
		}
	}
	best := chosen[0]
	for _, o := range chosen {
		switch {
		case o.In != best.In || o.InB != best.InB || o.Out != best.Out:
			return Op{}, fmt.Errorf("name an input and an output format; the choices are:%s", choices(chosen))
		case o.Scale != best.Scale:
			return Op{}, fmt.Errorf("name the format of the scales; the choices are:%s", choices(chosen))
		case o.Family() == best.Family() && o.K > best.K:
			best = o
		}
	}
	return best, nil
}

// String says in words what the filter asks for.
func (f OpFilter) String() string {
	var parts []string
	if f.Instruction != "" {
		parts = append(parts, fmt.Sprintf("instruction %.40q", f.Instruction))
	}
	if f.In != 0 {
		parts = append(parts, "input "+Op{Mode{In: f.In}, Variant{InB: f.InB}}.Inputs())
	}
	if f.Out != 0 {
		parts = append(parts, "output "+f.Out.String())
	}
	if f.Scale != 0 {
		parts = append(parts, f.Scale.String()+" scales")
	}
	if f.ScaleBlock != 0 {
		parts = append(parts, fmt.Sprintf("scale blocks of %d", f.ScaleBlock))
	}
	if parts == nil {
		return "any instruction"
	}
	return strings.Join(parts, " and ")
}

// choices lists ops, one instruction a line. One mixed pair stands for the others of its instruction.
func choices(ops []Op) string {
	var instructions []string
	formats, mixed := map[string][]string{}, map[string][]string{}
	for _, o := range ops {
		if !slices.Contains(instructions, o.Instruction) {
			instructions = append(instructions, o.Instruction)
		}
		if o.InB != 0 {
			mixed[o.Instruction] = append(mixed[o.Instruction], o.Formats())
		} else {
			formats[o.Instruction] = append(formats[o.Instruction], o.Formats())
		}
	}
	if instructions == nil {
		return " none"
	}
	var b strings.Builder
	for _, name := range instructions {
		pairs := mixed[name]
		if len(pairs) > 2 {
			pairs = []string{fmt.Sprintf("%d mixed such as %s", len(pairs), pairs[0])}
		}
		fmt.Fprintf(&b, "\n  %s: %s", name, strings.Join(append(formats[name], pairs...), ", "))
	}
	return b.String()
}
