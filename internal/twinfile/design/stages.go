package design

import (
	"encoding"
	"reflect"
	"strings"

	"github.com/tcprobe/tcprobe/twin"
)

// readStages applies what only rules for each stage can say.
func readStages(t table, m twin.Model) twin.Model {
	r, before := m.Staged(), m.Staged()
	carry, wrap := 0, twin.WrapMagnitude
	choose(t, "carry_overflow", &wrap, twin.WrapMagnitude, twin.WrapSigned, twin.WrapSaturate)
	if t.integer("extra_carry_bits", &carry, 0, 30) {
		for _, s := range r.Stages() {
			if s.Products.Bits+s.Sums.Bits+s.Accumulator.Bits > 0 {
				s.Wrap, s.CarryBits = wrap, carry
			}
		}
		if r == before {
			t.fail("extra_carry_bits", "an exact sum has no adder to outgrow: add extra_alignment_bits")
		}
	} else if t.has("carry_overflow") {
		t.fail("carry_overflow", "give extra_carry_bits too")
	}
	if rules, ok := t.child("rules"); ok {
		staged := twin.Model{Order: m.Order, Rules: &r}
		var set []setting
		overlay(rules, reflect.ValueOf(&r).Elem(), func(s setting) {
			if set = append(set, s); staged.Staged() != r {
				s.fail(s.key, "no addition of this order has that stage, or that kind of term: leave it out, or change the order")
			}
		})
		blame(set, func() error { return m.WithRules(r).Validate() })
	}
	if r == before {
		return m
	}
	return m.WithRules(r)
}

// setting is a key that has set a field of the rules.
type setting struct {
	table
	key        string
	field, old reflect.Value
}

// blame names the key of a fault that only the whole rules show: the last without which the fault is gone or another.
func blame(set []setting, validate func() error) {
	err := validate()
	for i := len(set) - 1; i >= 0 && err != nil; i-- {
		s := set[i]
		s.field.Set(s.old)
		if other := validate(); other == nil || other.Error() != err.Error() {
			s.fail(s.key, "%v", err)
			return
		}
	}
}

// overlay sets the fields of a struct that a table names, by their names in a result file. So a design can say all
// that a twin can.
func overlay(t table, rules reflect.Value, done func(setting)) {
	var known []string
	for field := range rules.Type().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		known = append(known, name)
	}
	t.only(known...)
	for i, key := range known {
		field := rules.Field(i)
		if !t.has(key) {
			continue
		}
		old := reflect.ValueOf(field.Interface())
		switch target := field.Addr().Interface().(type) {
		case encoding.TextUnmarshaler:
			parseWith(t, key, new(int), func(s string) (int, error) { return 0, target.UnmarshalText([]byte(word(s))) })
		case *bool:
			t.boolean(key, target)
		case *int:
			t.integer(key, target, -1<<20, 1<<20)
		case *uint64:
			t.pattern(key, target)
		default:
			if field.Kind() == reflect.Struct {
				child, _ := t.child(key)
				overlay(child, field, done)
				continue
			}
			var s string
			t.text(key, &s)
			field.SetString(word(s))
		}
		done(setting{t, key, field, old})
	}
}
