package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// is reports whether a feature is known to have a value.
func is(r *probes.Result, feature, value string) bool {
	f := lab.Feature(r, feature)
	return f.Certainty == probes.Exact && f.Text() == value
}

// exactly returns a feature that is known to be one number.
func exactly(r *probes.Result, feature string) (int, bool) {
	f := lab.Feature(r, feature)
	n, ok := f.Int()
	return n, ok && f.Certainty == probes.Exact
}

func narrowSums(r *probes.Result) string {
	if bits, ok := exactly(r, probes.ResultBits); ok && bits < r.Out.Precision() {
		return fmt.Sprintf("sums keep %d bits, not %d", bits, r.Out.Precision())
	}
	return ""
}

func wrongWholeNumbers(r *probes.Result) string {
	if is(r, probes.ExactIntegers, "false") {
		return lab.Feature(r, probes.ExactIntegers).Reason
	}
	return ""
}

// surprises and sentences hold what can be said of a result in plain words. Each returns "" if it has nothing to say.
// Even a brief report tells the surprises.
var surprises = []func(r *probes.Result) string{
	wrongWholeNumbers,
	lopsided,
	narrowSums,
	when(probes.ExactProducts, "false", "products are not exact"),
	when(probes.SubnormalIn, "false", "subnormal inputs count as zero"),
	when(probes.SubnormalOut, "false", "subnormal results become zero"),
}

var sentences = []func(r *probes.Result) string{
	func(r *probes.Result) string {
		switch n, ok := exactly(r, probes.BlockSize); {
		case !ok:
			return ""
		case n == 1:
			return "products are added one at a time, with a rounding after each"
		default:
			return fmt.Sprintf("products are added in blocks of %d", n)
		}
	},
	func(r *probes.Result) string {
		extra, ok := exactly(r, probes.ExtraAlignmentBits)
		if !ok {
			return ""
		}
		bits := twin.BaseBits(r.Out) + extra
		if is(r, probes.AlignmentRounding, mma.TowardZero.String()) {
			return fmt.Sprintf("a term below about 2^%d of the largest is lost", 1-bits)
		}
		return fmt.Sprintf("each term is rounded to the top %d bits of the largest", bits)
	},
	func(r *probes.Result) string {
		if n, ok := exactly(r, probes.GroupSize); ok {
			return fmt.Sprintf("each group of %d products is summed first, and that sum is not rounded", n)
		}
		return ""
	},
	when(probes.Scaling, "group_sums", "scales apply to the sum of each group, not to each product"),
	func(r *probes.Result) string {
		if n, ok := exactly(r, probes.PlacesOfC); ok {
			return fmt.Sprintf("beside a larger product, c has a rule of its own, and keeps %d places", n)
		}
		return ""
	},
	when(probes.BlockRounding, mma.TowardZero.String(), "sums are truncated, not rounded to nearest"),
	when(probes.BlockRounding, mma.ToOdd.String(), "sums are rounded to odd, not to nearest"),
	when(probes.Grouping, "interleaved", "neighbouring products do not all share a block"),
	when(probes.Monotonic, "false", "a larger term can give a smaller result"),
}

func when(feature, value, sentence string) func(*probes.Result) string {
	return func(r *probes.Result) string {
		if is(r, feature, value) {
			return sentence
		}
		return ""
	}
}

// inModes is an item of a list that says where something holds, and then what.
func (w *writer) inModes(some, all []mma.Op, what page.Span) []page.Span {
	what.Text = fullStop(what.Text)
	if len(all) == 1 {
		what.Text = sentenceCase(what.Text)
		return []page.Span{what}
	}
	return []page.Span{{Text: "In " + w.describe(some, all) + ":", Tone: page.Lead}, what}
}

// gather lists what say returns for the modes of a device, each text once with the modes that it holds for.
func (w *writer) gather(d *lab.Device, say func(lab.Mode) page.Span) page.List {
	var said tally[string, mma.Op]
	spans := map[string]page.Span{}
	for _, m := range d.Modes {
		if s := say(m); s.Text != "" {
			spans[s.Text] = s
			said.add(s.Text, m.Op())
		}
	}
	var list page.List
	for _, text := range said.keys {
		list = append(list, w.inModes(said.of[text], d.ModeList(), spans[text]))
	}
	return list
}

// story is what some sentences say of a result, after its caveat.
func story(r *probes.Result, sentences []func(*probes.Result) string) string {
	var said []string
	for _, say := range sentences {
		if s := say(r); s != "" && said == nil {
			said = append(said, qualified(r, s))
		} else if s != "" {
			said = append(said, sentenceCase(s))
		}
	}
	return strings.Join(said, ". ")
}

// plainWords tells the story of each mode, once for all the modes that share it.
func (w *writer) plainWords(d *lab.Device) page.List {
	return w.gather(d, func(m lab.Mode) page.Span {
		said := story(m.Result, slices.Concat(surprises, sentences))
		if said == "" && lab.Fails(m.Result) && m.Partial == nil {
			said = "nothing can be said, since verification failed"
		}
		for _, note := range m.Notes {
			said = strings.TrimPrefix(said+". "+sentenceCase(note), ". ")
		}
		return page.Span{Text: said}
	})
}
