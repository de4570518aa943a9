package report

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// merged is one row of a table that stands for several modes: each of its formats with each of its instructions.
type merged[K comparable] struct {
	formats, instructions string
	value                 K
}

// mergeIf gives each op a row or, if merge is set, gives those with equal values one row where it can. An op may come
// twice, with two values.
func mergeIf[K comparable](merge bool, ops []mma.Op, values []K) (list []merged[K]) {
	if !merge {
		for i, op := range ops {
			list = append(list, merged[K]{op.Formats(), op.Instruction, values[i]})
		}
		return list
	}
	type key struct {
		formats      mma.Op
		instructions string
		value        K
	}
	var ofFormats, ofInputs, rows tally[key, mma.Op]
	for i, op := range ops {
		ofFormats.add(key{formats: denseFormats(op), value: values[i]}, op)
	}
	for _, k := range ofFormats.keys {
		same := ofFormats.of[k]
		k.formats.In, k.formats.InB, k.instructions = 0, 0, strings.Join(familyNames(same, ops), ", ")
		for _, op := range same {
			ofInputs.add(k, op)
		}
	}
	for _, k := range ofInputs.keys {
		same := ofInputs.of[k]
		k.formats.Instruction, k.formats.ScaleBlock, k.formats.Scale = inputNames(same), 0, min(k.formats.Scale, 1)
		for _, op := range same {
			rows.add(k, op)
		}
	}
	for _, k := range rows.keys {
		same := rows.of[k]
		first := same[0]
		_, rest, _ := strings.Cut(denseFormats(first).Formats(), "→")
		if slices.ContainsFunc(same, func(op mma.Op) bool { return op.Scale != first.Scale || op.ScaleBlock != first.ScaleBlock }) {
			rest = first.Out.String() + " scaled"
		}
		row := merged[K]{k.formats.Instruction + "→" + rest, k.instructions, k.value}
		if len(first.Instruction) <= shortName && !slices.ContainsFunc(same, func(op mma.Op) bool { return op.Instruction != first.Instruction }) {
			row.instructions = first.Instruction
		}
		list = append(list, row)
	}
	return list
}

// shortName is the most bytes of an instruction's name that a row spends where its family would do.
const shortName = len("wmma.m16n16k16")

var shape = regexp.MustCompile(`\.m\d+n\d+k\d+\.`)

// denseFormats leaves out of an op what its instruction's name says.
func denseFormats(op mma.Op) mma.Op {
	if strings.HasSuffix(op.Family(), ".sp") {
		op.Sparse = 0
	}
	op.Instruction, op.K = "", 0
	return op
}

// longest returns the op that the name of another's family stands for, as it does on the command line.
func longest(op mma.Op, all []mma.Op) mma.Op {
	for _, o := range all {
		if o.K > op.K && o.In == op.In && o.Out == op.Out && o.Variant == op.Variant && o.Family() == op.Family() {
			op = o
		}
	}
	return op
}

// familyNames names ops of the same formats: by their family if its longest shape is among them.
func familyNames(some, all []mma.Op) (names []string) {
	for _, op := range some {
		name := shape.ReplaceAllString(op.Instruction, ".") // one that also names its kind
		rival := func(o mma.Op) bool {
			return o.K == op.K && longest(o, all) == o && sameFamily(o, op) && !slices.Contains(some, o)
		}
		if slices.Contains(some, longest(op, all)) && !slices.ContainsFunc(all, rival) {
			name = op.Family()
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func sameFamily(x, y mma.Op) bool { return x.Family() == y.Family() && x.Formats() == y.Formats() }

// inputGroups holds the formats that have one name together, and then those.
var inputGroups = [][]string{
	{"fp8/6/4", "e4m3", "e5m2", "e3m2", "e2m3", "e2m1"}, {"fp8/6", "e4m3", "e5m2", "e3m2", "e2m3"},
	{"fp8", "e4m3", "e5m2"}, {"fp8-fnuz", "e4m3fnuz", "e5m2fnuz"}, {"fp6", "e3m2", "e2m3"},
}

// inputNames lists the inputs of ops in few words, such as "fp16,fp8". It names mixed ones only if there are no others.
func inputNames(ops []mma.Op) string {
	var names []string
	plain := slices.ContainsFunc(ops, func(op mma.Op) bool { return op.InB == 0 })
	for _, op := range ops {
		if (op.InB == 0 || !plain) && !slices.Contains(names, op.Inputs()) {
			names = append(names, op.Inputs())
		}
	}
	if !plain && len(names) > 2 {
		return "mixed"
	}
	for _, g := range inputGroups {
		if !slices.ContainsFunc(g[1:], func(name string) bool { return !slices.Contains(names, name) }) {
			names[slices.Index(names, g[1])] = g[0]
			names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(g[1:], name) })
		}
	}
	return strings.Join(names, ",")
}
