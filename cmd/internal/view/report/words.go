package report

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/probes"
)

func title(feature string) string {
	if t := probes.Title(feature); t != "" {
		return t
	}
	return sentenceCase(strings.ReplaceAll(feature, "_", " "))
}

// paperWords holds the words of the paper's tables.
var paperWords = map[string]string{
	"true": "yes", "false": "no",
	"toward_zero": "Truncate", "nearest_even": "RNE", "nearest_away": "RNA", "up": "RU", "down": "RD", "to_odd": "RO",
	"ieee": "as IEEE 754", "nan": "NaN", "nan_unless_zeros": "NaN, unless its block is all zeros",
}

const roundingKey = "Truncate: toward zero. RNE, RNA: to nearest, with ties to even or away. RU, RD, RO: up, down, to odd."

func word(value string) string {
	if w, ok := paperWords[value]; ok {
		return w
	}
	return strings.ReplaceAll(value, "_", " ")
}

func hasValue(f probes.Feature) bool {
	return f.Value != nil && (f.Certainty == probes.Exact || f.Certainty == probes.AtLeast)
}

// brief writes a feature for a narrow column.
func brief(f probes.Feature) string {
	switch {
	case f.Certainty == probes.NotApplicable:
		return "n/a"
	case !hasValue(f):
		return "?"
	case f.Certainty == probes.AtLeast:
		return "≥" + f.Text()
	default:
		return word(f.Text())
	}
}

// whyNone is the reason why a feature has no value.
func whyNone(f probes.Feature) string {
	if f.Reason == "" {
		return "this result does not hold it"
	}
	return f.Reason
}

// spelled writes a feature with all that qualifies it. value is how to write one that it has.
func spelled(f probes.Feature, value string) string {
	switch {
	case f.Certainty == probes.NotApplicable:
		value = "not applicable: " + whyNone(f)
	case !hasValue(f):
		value = "unknown: " + whyNone(f)
	}
	if f.Unconfirmed {
		value += " (unconfirmed)"
	}
	return value
}

func full(f probes.Feature) string { return spelled(f, brief(f)) }

func sentenceCase(s string) string {
	if s == "" {
		return s
	}
	r, n := utf8.DecodeRuneInString(s)
	return string(unicode.ToUpper(r)) + s[n:]
}

func fullStop(s string) string { return strings.TrimRight(s, ". ") + "." }

// and joins words as "a, b and c".
func and(words []string) string {
	if n := len(words) - 1; n > 0 {
		return strings.Join(words[:n], ", ") + " and " + words[n]
	}
	return strings.Join(words, "")
}

func stamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

func labels(m map[string]string) string {
	var pairs []string
	for _, k := range slices.Sorted(maps.Keys(m)) {
		pairs = append(pairs, k+"="+m[k])
	}
	return strings.Join(pairs, ", ")
}

// mention names a device, with its marks and a link.
func mention(d *lab.Device) page.Span {
	return page.Span{Text: d.Address, Marks: d.Marks(), Link: page.Link{Device: d.Address}}
}

// mentions names at most limit devices, and counts the rest.
func mentions(devices []*lab.Device, limit int) []page.Span {
	var spans []page.Span
	for i, d := range devices[:min(len(devices), limit)] {
		if i > 0 {
			spans[i-1].Comma = true
		}
		spans = append(spans, mention(d))
	}
	if rest := len(devices) - limit; rest > 0 {
		spans = append(spans, page.Span{Text: "and " + number.Grouped(rest) + " more"})
	}
	return spans
}

// tally collects values under keys, and keeps the keys in the order in which they came.
type tally[K comparable, V any] struct {
	keys []K
	of   map[K][]V
}

func (t *tally[K, V]) add(key K, value V) {
	if t.of == nil {
		t.of = map[K][]V{}
	}
	if t.of[key] == nil {
		t.keys = append(t.keys, key)
	}
	t.of[key] = append(t.of[key], value)
}

// census counts devices by model, such as "120 × RTX 3060, 1 × A100 (imported)".
func census(devices []*lab.Device) string {
	var models tally[string, *lab.Device]
	for _, d := range devices {
		models.add(d.Marked(d.Name), d)
	}
	slices.SortStableFunc(models.keys, func(x, y string) int { return len(models.of[y]) - len(models.of[x]) })
	var counts []string
	for _, name := range models.keys {
		counts = append(counts, fmt.Sprintf("%d × %s", len(models.of[name]), name))
	}
	return strings.Join(counts, ", ")
}
