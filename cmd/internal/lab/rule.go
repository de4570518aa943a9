package lab

import (
	"reflect"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Rule is a rule in which two twins differ.
type Rule struct {
	// Names holds its key in each twin, such as "order", "nan" or "fused.accumulator.bits". The two differ if the twins
	// do that work in different stages.
	Names [2]string
	// Values holds each twin's field. It is a whole aligner or rounder if only one of them has any.
	Values [2]any
}

// ActingRules returns the rules that make two valid twins disagree on their witness: if the twins exchange these, both
// results change and one twin gives the other's, and none of them can be left out.
func ActingRules(x, y twin.Model, w *Witness) []Rule {
	e := exchange{w, [2]twin.Model{x, y}, [2]parts{partsOf(x), partsOf(y)}}
	all := e.differences()
	for _, d := range all {
		if e.explains([]difference{d}) {
			return []Rule{d.Rule}
		}
	}
	// Exchanging all of them exchanges the twins.
	for fewer := e.fewer(all); fewer != nil; fewer = e.fewer(all) {
		all = fewer
	}
	var rules []Rule
	for _, d := range all {
		rules = append(rules, d.Rule)
	}
	return rules
}

// parts is all in which two twins of one op can differ.
type parts struct {
	twin.Rules
	NaN   probes.Bits `json:"nan"`
	Order twin.Order  `json:"order"`
	// borrowed maps the key of a stage or aligner that the order does not use to that of the one that does its work.
	borrowed map[string]string
}

// partsOf fills every stage, so that the twin's rules have a meaning in any order.
func partsOf(m twin.Model) parts {
	const fused, group, merge, join, products = 0, 1, 2, 3, 0
	var (
		stageKeys   = [...]string{"fused", "group", "merge", "join"}
		alignerKeys = [...]string{"products", "sums", "accumulator"}
		nearest     = [...][4]int{{fused, join}, {group, fused}, {merge, join, fused}, {join, fused}} // every order has fused or join
	)
	own, uses := m.Staged(), m.Order.Uses()
	p := parts{own, probes.Bits(m.NaN), m.Order, map[string]string{}}
	aligners := func(s *twin.Stage) [3]*twin.Aligner { return [...]*twin.Aligner{&s.Products, &s.Sums, &s.Accumulator} }
	for n, stage := range p.Stages() {
		from := nearest[n][slices.IndexFunc(nearest[n][:], func(i int) bool { return uses[i] != [3]bool{} })]
		*stage, p.borrowed[stageKeys[n]] = *own.Stages()[from], stageKeys[from]
		for kind, aligner := range aligners(stage) {
			// A twin with no partial sums adds products where the other adds those.
			for _, at := range [][2]int{{from, kind}, {fused, kind}, {group, kind}, {join, kind}, {merge, kind}, {fused, products}} {
				if uses[at[0]][at[1]] {
					*aligner = *aligners(own.Stages()[at[0]])[at[1]]
					p.borrowed[stageKeys[n]+"."+alignerKeys[kind]] = stageKeys[at[0]] + "." + alignerKeys[at[1]]
					break
				}
			}
		}
	}
	return p
}

// source returns the key of the twin's own rule that a key of its parts stands for.
func (p *parts) source(key string) string {
	words := strings.Split(key, ".")
	for n := len(words); n > 0; n-- {
		if from, ok := p.borrowed[strings.Join(words[:n], ".")]; ok {
			return strings.Join(append([]string{from}, words[n:]...), ".")
		}
	}
	return key
}

// difference is a rule, with the key of each field of the parts that holds it.
type difference struct {
	Rule
	keys []string
}

// fields calls visit for each field of a struct, and for those within it if visit returns true. It goes by reflection,
// so that a new rule of package twin needs nothing here.
func fields(v reflect.Value, prefix string, visit func(key string, field reflect.Value) bool) {
	for i := range v.NumField() {
		name, _, _ := strings.Cut(v.Type().Field(i).Tag.Get("json"), ",")
		key := strings.Trim(prefix+"."+name, ".")
		if f := v.Field(i); f.CanSet() && (name == "" || visit(key, f)) && f.Kind() == reflect.Struct {
			fields(f, key, visit)
		}
	}
}

// field returns the field that has a key.
func (p *parts) field(key string) (found reflect.Value) {
	fields(reflect.ValueOf(p).Elem(), "", func(at string, f reflect.Value) bool {
		if at == key {
			found = f
		}
		return strings.HasPrefix(key, at+".")
	})
	return found
}

// exchange tries twins that are each one of a pair, with some rules of the other.
type exchange struct {
	witness *Witness
	twins   [2]twin.Model
	parts   [2]parts
}

// differences lists each pair of the twins' own rules that do the same work, and differ.
func (e *exchange) differences() (all []difference) {
	fields(reflect.ValueOf(&e.parts[0]).Elem(), "", func(key string, x reflect.Value) bool {
		y := e.parts[1].field(key)
		switch values := [2]any{x.Interface(), y.Interface()}; {
		case reflect.DeepEqual(values[0], values[1]):
		case x.Kind() == reflect.Struct && key != "order" && (x.Type() == reflect.TypeFor[twin.Stage]() || !x.IsZero() && !y.IsZero()):
			return true
		default:
			names := [2]string{e.parts[0].source(key), e.parts[1].source(key)}
			i := slices.IndexFunc(all, func(d difference) bool { return d.Names == names })
			if i < 0 {
				i, all = len(all), append(all, difference{Rule: Rule{names, values}})
			}
			all[i].keys = append(all[i].keys, key)
		}
		return false
	})
	return all
}

// explains reports whether exchanging some rules changes both results, and gives one twin the other's. To ask that of
// both would also name rules that only shape a difference that others cause. A twin that is no longer valid does not
// count, as when it has a sticky bit and no aligner.
func (e *exchange) explains(some []difference) (explained bool) {
	results := [2]uint64{e.witness.X, e.witness.Y}
	isNaN := func(d uint64) bool { return e.twins[0].Out.Decode(d).Class == mma.NaN }
	same := func(x, y uint64) bool { // which NaN it is matters only if both results are NaNs
		return x == y || isNaN(x) && isNaN(y) && isNaN(results[0]) != isNaN(results[1])
	}
	for i, m := range e.twins {
		mixed := e.parts[i]
		reordered := slices.ContainsFunc(some, func(d difference) bool { return d.Names[0] == "order" })
		for _, d := range some {
			keys := d.keys
			if !reordered {
				keys = d.Names[i : i+1]
			}
			for _, key := range keys {
				mixed.field(key).Set(reflect.ValueOf(d.Values[1-i]))
			}
		}
		m.Order, m.NaN = mixed.Order, uint64(mixed.NaN)
		if m = m.WithRules(mixed.Rules); m.Validate() != nil {
			continue
		}
		d := chained(m, e.witness.ScaledVector)
		if same(d, results[i]) {
			return false
		}
		explained = explained || same(d, results[1-i])
	}
	return explained
}

// fewer leaves out one difference, or else two that are valid only together, so that the rest still explain the
// witness. It returns nil if it cannot.
func (e *exchange) fewer(all []difference) []difference {
	without := func(list []difference, i int) []difference { return slices.Delete(slices.Clone(list), i, i+1) }
	for i := range slices.Backward(all) {
		if rest := without(all, i); e.explains(rest) {
			return rest
		}
	}
	for i := range all {
		for j := range i {
			if rest := without(without(all, i), j); e.explains(rest) {
				return rest
			}
		}
	}
	return nil
}
