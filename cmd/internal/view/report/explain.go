package report

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// is reports whether a feature is known to have a value.
func is(r *probes.Result, feature, value string) bool {
	f := r.Features[feature]
	return f.Certainty == probes.Exact && f.Text() == value
}

// exactly returns a feature that is known to be one number.
func exactly(r *probes.Result, feature string) (int, bool) {
	n, ok := r.Features[feature].Int()
	return n, ok && r.Features[feature].Certainty == probes.Exact
}

func narrowSums(r *probes.Result) string {
	if bits, ok := exactly(r, probes.ResultBits); ok && bits < r.Out.Precision() {
		return fmt.Sprintf("sums keep %d bits, not %d", bits, r.Out.Precision())
	}
	return ""
}

// sentences holds what can be said of a result in plain words, most surprising first. Each returns "" if it has
// nothing to say.
var sentences = []func(r *probes.Result) string{
	narrowSums,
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
	when(probes.BlockRounding, mma.TowardZero.String(), "sums are truncated, not rounded to nearest"),
	when(probes.SubnormalIn, "false", "subnormal inputs count as zero"),
	when(probes.SubnormalOut, "false", "subnormal results become zero"),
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
func inModes(some, all []mma.Op, what page.Span) []page.Span {
	what.Text = fullStop(what.Text)
	if len(all) == 1 {
		what.Text = sentenceCase(what.Text)
		return []page.Span{what}
	}
	return []page.Span{{Text: "In " + describe(some, all) + ":", Tone: page.Lead}, what}
}

// gather lists what say returns for the modes of a device, each text once with the modes that it holds for.
func gather(d *lab.Device, say func(lab.Mode) page.Span) page.List {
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
		list = append(list, inModes(said.of[text], d.ModeList(), spans[text]))
	}
	return list
}

// unlessVerified marks what is said of a result that verification has not confirmed.
func unlessVerified(r *probes.Result, said string) string {
	if said != "" && r.Verification.Status != probes.Verified {
		return "(unconfirmed) " + said
	}
	return said
}

// plainWords tells the story of each mode, once for all the modes that share it.
func plainWords(d *lab.Device) page.List {
	return gather(d, func(m lab.Mode) page.Span {
		var story []string
		for _, say := range sentences {
			if s := say(m.Result); s != "" && story == nil {
				story = append(story, unlessVerified(m.Result, s))
			} else if s != "" {
				story = append(story, sentenceCase(s))
			}
		}
		if story == nil && lab.Fails(m.Result) {
			story = []string{"nothing can be said, since verification failed"}
		}
		for _, note := range m.Notes {
			story = append(story, sentenceCase(note))
		}
		return page.Span{Text: strings.Join(story, ". ")}
	})
}

// verdict says how verification ended.
func verdict(v probes.Verification) page.Span {
	counts := fmt.Sprintf("%s on %s", number.Count(v.Mismatches, "mismatch"), number.Count(v.Vectors, "fresh vector"))
	if v.Status == probes.Verified {
		return page.Span{Text: "verified; its twin had " + counts, Tone: page.Good}
	}
	s := page.Span{Text: string(v.Status), Tone: page.Bad}
	if v.Status == probes.Skipped {
		s = page.Span{Text: "not verified", Tone: page.Warn}
	}
	if v.Vectors > 0 {
		s.Text += ", with " + counts
	}
	if v.Reason != "" {
		s.Text += ". " + sentenceCase(v.Reason)
	}
	return s
}
