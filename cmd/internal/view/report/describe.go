package report

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/mma"
)

// describe names some of a device's modes in as few words as it can, to follow "in".
func describe(some, all []mma.Op) string {
	rest := without(all, func(m mma.Op) bool { return slices.Contains(some, m) })
	switch {
	case len(all) == 1 && len(rest) == 0:
		return all[0].String()
	case len(rest) == 0:
		return "every mode"
	}
	ways := []string{nameModes(some, rest)}
	if absent := wholeInstructions(rest, some); absent != nil {
		others := without(rest, func(m mma.Op) bool { return slices.Contains(absent, m.Instruction) })
		ways = append(ways, byFormats(some, others)+", but not with "+strings.Join(absent, " or "))
	}
	if len(rest) < len(some) {
		ways = append(ways, "every mode but "+nameModes(rest, some))
	}
	return shortest(ways...)
}

func shortest(texts ...string) string {
	return slices.MinFunc(texts, func(x, y string) int { return len(x) - len(y) })
}

func without(modes []mma.Op, drop func(mma.Op) bool) []mma.Op {
	return slices.DeleteFunc(slices.Clone(modes), drop)
}

// nameModes names some modes, and none of the others. An instruction alone stands for all its formats.
func nameModes(some, others []mma.Op) string {
	whole := wholeInstructions(some, others)
	if rest := without(some, func(m mma.Op) bool { return slices.Contains(whole, m.Instruction) }); len(rest) > 0 {
		whole = append(whole, byFormats(rest, others))
	}
	return shortest(byFormats(some, others), strings.Join(whole, ", "))
}

// wholeInstructions lists the instructions that none of the others has, and that formats alone would not single out.
func wholeInstructions(some, others []mma.Op) []string {
	var names []string
	for _, m := range some {
		if !slices.Contains(names, m.Instruction) &&
			!slices.ContainsFunc(others, func(o mma.Op) bool { return o.Instruction == m.Instruction }) &&
			slices.ContainsFunc(others, func(o mma.Op) bool { return o.Formats() == m.Formats() }) {
			names = append(names, m.Instruction)
		}
	}
	return names
}

// byFormats names modes by their formats, and adds instructions only where the others have those formats too.
func byFormats(some, others []mma.Op) string {
	var pairs tally[string, mma.Op]
	for _, m := range slices.SortedFunc(slices.Values(some), lab.CompareModes) {
		pairs.add(m.Formats(), m)
	}
	var qualified tally[string, string]
	for _, pair := range pairs.keys {
		var in, out []string
		for _, m := range pairs.of[pair] {
			in = append(in, m.Instruction)
		}
		for _, m := range others {
			if m.Formats() == pair {
				out = append(out, m.Instruction)
			}
		}
		switch {
		case len(out) == 0:
			qualified.add("", pair)
		case len(out) < len(in):
			qualified.add(" (not "+strings.Join(out, ", ")+")", pair)
		default:
			qualified.add(" ("+strings.Join(in, ", ")+")", pair)
		}
	}
	var names []string
	for _, suffix := range qualified.keys {
		for _, pair := range qualified.of[suffix] {
			in, out, _ := strings.Cut(pair, "→")
			has := func(in string) bool { return slices.Contains(qualified.of[suffix], in+"→"+out) }
			if (in == "e4m3" || in == "e5m2") && has("e4m3") && has("e5m2") {
				pair = "fp8→" + out
			}
			if !slices.Contains(names, pair+suffix) {
				names = append(names, pair+suffix)
			}
		}
	}
	return strings.Join(names, ", ")
}
