package report

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// ruleTitles names a twin's rules by their keys, without the stage.
var ruleTitles = map[string]string{
	"order": "order of additions", "nan": "NaN", "operand_nan": "NaN from a NaN operand", "quiet_c": "a NaN c is passed on",
	"inputs": "subnormal inputs become", "c": "a subnormal c becomes", "zero": "sign of zero", "from_zero": "sums start from +0",
	"normalise_products": "normalised products", "scale_sums": "scales apply to sums",
	"product": "rounding of a product", "result": "rounding of a sum", "final": "last rounding", "final_only": "the last sum is rounded once",
	"products": "alignment of products", "sums": "alignment of partial sums", "accumulator": "alignment of c",
	"floor": "alignment floor", "zeros_align": "zeros take part in alignment", "complement": "terms are inverted, not negated",
	"sticky": "sticky bit", "wrap": "a sum too large for the adder", "exponent": "exponent of a sum",
}

// fieldTitles names the fields of an aligner or a rounder.
var fieldTitles = map[string]string{
	"bits": "bits kept", "rounding": "direction", "format": "range", "first": "first direction", "first_bits": "bits kept at first",
	"flush": "flush to zero",
}

// ruleTitle names a rule of a twin, such as "alignment of c (bits kept)". A key that has no title stands for itself.
// The stage is named if the twin has another stage with such a rule.
func ruleTitle(m *twin.Model, key string) string {
	plain := func(titles map[string]string, key string) string {
		return cmp.Or(titles[key], strings.ReplaceAll(key, "_", " "))
	}
	words, stage := strings.Split(key, "."), ""
	if slices.Contains([]string{"fused", "group", "merge", "join"}, words[0]) {
		kind, alike := slices.Index([]string{"products", "sums", "accumulator"}, words[1]), 0
		for _, used := range m.Order.Uses() {
			if kind >= 0 && used[kind] || kind < 0 && used != [3]bool{} {
				alike++
			}
		}
		if alike > 1 {
			stage = " in the " + words[0] + " stage"
		}
		words = words[1:]
	}
	if len(words) == 1 {
		return plain(ruleTitles, words[0]) + stage
	}
	return fmt.Sprintf("%s%s (%s)", plain(ruleTitles, words[0]), stage, plain(fieldTitles, strings.Join(words[1:], " ")))
}

// ruleValue writes a field of a twin, or each field of an aligner or rounder that is set.
func ruleValue(key string, value any) string {
	v := reflect.ValueOf(value)
	switch value := value.(type) {
	case twin.Order:
		return value.String()
	case probes.Bits:
		if value != 0 {
			return fmt.Sprintf("%#x", uint64(value))
		}
	case uint64:
		return ruleValue(key, probes.Bits(value))
	case bool:
		return word(fmt.Sprint(value))
	case twin.Subnormals:
		return cmp.Or(word(string(value)), "unchanged")
	case twin.SumExponent:
		return cmp.Or(word(string(value)), "its own")
	}
	switch name := key[strings.LastIndex(key, ".")+1:]; {
	case v.IsZero() && slices.Contains([]string{"bits", "products", "sums", "accumulator", "product", "result"}, name):
		return "all bits kept"
	case v.IsZero():
		return "none"
	case v.Kind() != reflect.Struct:
		return word(fmt.Sprint(value))
	}
	var fields []string
	for i := range v.NumField() {
		name, _, _ := strings.Cut(v.Type().Field(i).Tag.Get("json"), ",")
		switch f := v.Field(i); {
		case f.IsZero():
		case name == "bits":
			fields = append(fields, fmt.Sprint(f.Interface(), " bits"))
		case name == "rounding":
			fields = append(fields, ruleValue(name, f.Interface()))
		default:
			fields = append(fields, cmp.Or(fieldTitles[name], word(name))+" "+ruleValue(name, f.Interface()))
		}
	}
	return strings.Join(fields, ", ")
}

// ruleRows gives each rule's title, and its value in each of two results' twins.
func ruleRows(x, y *probes.Result, rules []lab.Rule) (rows [][3]string) {
	for _, r := range rules {
		row := [3]string{ruleTitle(x.Twin, r.Names[0]), ruleValue(r.Names[0], r.Values[0]), ruleValue(r.Names[1], r.Values[1])}
		if other := ruleTitle(y.Twin, r.Names[1]); other != row[0] {
			row[2] += ", in its " + other
		}
		row[0] = sentenceCase(row[0])
		rows = append(rows, row)
	}
	return rows
}

type ruleJSON struct {
	Names  [2]string `json:"names"`
	Values [2]any    `json:"values"`
	Title  string    `json:"title"`
}

func rulesJSON(p lab.Pair) (rules []ruleJSON) {
	for i, row := range ruleRows(p.X, p.Y, p.Rules) {
		r := ruleJSON{p.Rules[i].Names, p.Rules[i].Values, row[0]}
		for side, value := range r.Values {
			if pattern, ok := value.(uint64); ok {
				r.Values[side] = probes.Bits(pattern)
			}
			if v := reflect.ValueOf(value); v.IsZero() && v.Kind() != reflect.Bool {
				r.Values[side] = nil
			}
		}
		rules = append(rules, r)
	}
	return rules
}

// ruleLine writes rules in one line, with a bar between the two values of each.
func ruleLine(x, y *probes.Result, rules []lab.Rule) string {
	var said []string
	for _, row := range ruleRows(x, y, rules) {
		said = append(said, fmt.Sprintf("%s: %s | %s", row[0], row[1], row[2]))
	}
	return strings.Join(said, "; ")
}
