package design

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// document keeps the first error, so that keys can be read one after another without a check between them.
type document struct {
	lines map[string]int
	err   error
}

// table is one table of a design. Each method that reads a key reports whether it stored a value.
type table struct {
	*document
	values map[string]any
	path   string
	prefix string // of its keys in messages
	start  int    // the line to name for a key that is missing
}

func (t table) line(key string) int { return cmp.Or(t.lines[join(t.path, key)], t.start, 1) }

// fail blames a key, or the whole table if the key is empty.
func (t table) fail(key, format string, args ...any) bool {
	if t.err == nil {
		name := cmp.Or(strings.TrimSuffix(t.prefix+key, "."), "mode")
		t.err = fmt.Errorf("line %d: %.80s: %s", t.line(key), text.Line(name), fmt.Sprintf(format, args...))
	}
	return false
}

func (t table) has(key string) bool { return t.values[key] != nil }

// keys lists the keys in the order of the file.
func (t table) keys() []string {
	return slices.SortedFunc(maps.Keys(t.values), func(x, y string) int { return cmp.Or(t.line(x)-t.line(y), cmp.Compare(x, y)) })
}

func (t table) only(known ...string) {
	for _, key := range t.keys() {
		if !slices.Contains(known, key) {
			t.fail(key, "unknown key; use one of %s", strings.Join(known, ", "))
			return
		}
	}
}

func (t table) child(key string) (table, bool) {
	values, ok := t.values[key].(map[string]any)
	if t.has(key) && !ok {
		t.fail(key, "give a table, as in [mode.%s%s]", t.prefix, key)
	}
	return table{t.document, values, join(t.path, key), t.prefix + key + ".", t.line(key)}, ok
}

// list reads an array of tables, or one table that should have been written as such.
func (t table) list(key string) (tables []table) {
	path := join(t.path, key)
	if one, ok := t.values[key].(map[string]any); ok {
		return []table{{t.document, one, path, "", t.line(key)}}
	}
	items, ok := t.values[key].([]any)
	for i, item := range items {
		values, isTable := item.(map[string]any)
		at := join(path, strconv.Itoa(i))
		tables, ok = append(tables, table{t.document, values, at, "", cmp.Or(t.lines[at], t.line(key))}), ok && isTable
	}
	if t.has(key) && !ok {
		t.fail(key, "start each with the line [[%s]]", key)
		return nil
	}
	return tables
}

func (t table) text(key string, s *string) bool {
	value, ok := t.values[key].(string)
	if !ok {
		return t.has(key) && t.fail(key, "give text in quotes, not %.40s", t.show(key))
	}
	*s = strings.TrimSpace(value)
	return true
}

func (t table) show(key string) string {
	return text.Line(fmt.Sprintf("%.40s", fmt.Sprint(t.values[key])))
}

func (t table) name(key string, s *string) bool {
	return t.text(key, s) && (*s != "" && len(*s) <= maxName && text.Line(*s) == *s || t.fail(key, "give a name of 1 to %d bytes, on one line", maxName))
}

// is reports whether a key holds one of these words.
func (t table) is(key string, words ...string) bool {
	value, _ := t.values[key].(string)
	return slices.Contains(words, word(value))
}

// synonyms holds what reports and the literature write for a design's words.
var synonyms = map[string]string{
	"truncate": "toward_zero", "truncation": "toward_zero", "rz": "toward_zero", "rtz": "toward_zero",
	"rne": "nearest_even", "rna": "nearest_away", "ru": "up", "rd": "down", "ro": "to_odd",
	"as_ieee_754": "ieee", "none_lost": "exact", "not_applicable": "n/a",
}

// word returns a design's own spelling of a word.
func word(s string) string {
	s = strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(s)))
	return cmp.Or(synonyms[s], s)
}

func (t table) integer(key string, n *int, low, high int) bool {
	x := math.NaN()
	switch value := t.values[key].(type) {
	case nil:
		return false
	case int64:
		x = float64(value)
	case float64:
		x = value
	case string:
		if parsed, err := strconv.Atoi(strings.TrimSpace(value)); err == nil {
			x = float64(parsed)
		}
	}
	if x != math.Trunc(x) || x < float64(low) || x > float64(high) {
		return t.fail(key, "give a whole number from %d to %d, not %s", low, high, t.show(key))
	}
	*n = int(x)
	return true
}

func (t table) boolean(key string, b *bool) bool {
	value, ok := t.values[key].(bool)
	if !ok && !t.is(key, "yes", "no", "true", "false") {
		return t.has(key) && t.fail(key, "give true or false, not %s", t.show(key))
	}
	*b = value || t.is(key, "yes", "true")
	return true
}

// pattern reads bits, which may be in quotes, since TOML's integers end at 63 bits.
func (t table) pattern(key string, bits *uint64) bool {
	if !t.has(key) {
		return false
	}
	n, err := strconv.ParseUint(fmt.Sprint(t.values[key]), 0, 64)
	if err != nil {
		return t.fail(key, `give a bit pattern such as "0x7fffffff", not %s`, t.show(key))
	}
	*bits = n
	return true
}

// choose reads one of some words.
func choose[T any](t table, key string, value *T, choices ...T) bool {
	var words []string
	for _, choice := range choices {
		if words = append(words, fmt.Sprint(choice)); t.is(key, fmt.Sprint(choice)) {
			*value = choice
			return true
		}
	}
	return t.has(key) && t.fail(key, "use one of %s, not %q", strings.Join(words, ", "), t.show(key))
}

// parseWith reads text that has a parser of its own.
func parseWith[T any](t table, key string, value *T, parse func(string) (T, error)) bool {
	var s string
	if !t.text(key, &s) {
		return false
	}
	parsed, err := parse(s)
	if err != nil {
		return t.fail(key, "%v", err)
	}
	*value = parsed
	return true
}
