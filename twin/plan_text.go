package twin

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// ParsePlan reads a plan: at most one split, the keys c, alpha, cast, saturate, flush, nan and shape, and any edges, with
// commas between them. A split is one of
//
//	chain
//	backward
//	runs(LENGTH, …, remainder=first|last|shared, tile=N)
//	split(PARTS, tile=N)
//	stripes(PARTS, width=N, tail=N)
//
// and the last three also take each=SPLIT or each=[SPLIT, …], store=FORMAT, join=JOIN and sum=FORMAT. All keys are
// optional. A sliced, serial split of cuBLAS is
//
//	split(3, tile=64, each=stripes(2, width=32), sum=bf16), cast=bf16
//
// An edge needs the shape, as in
//
//	runs(320), shape=(37, 1000, 53), edge(rows=[0-5, 12-17], columns=[0-47], stripes(2))
func ParsePlan(text string) (Plan, error) {
	var p Plan
	r := planReader{}
	if len(text) > maxPlanText {
		r.fail("it is longer than %d bytes", maxPlanText)
	} else if r.words = planWords(text); len(r.words) > 0 {
		r.list("", func(key string) { r.planItem(&p, key) })
	}
	if r.err == nil {
		r.err = p.Validate()
	}
	if r.err != nil {
		return Plan{}, fmt.Errorf(`plan %.60q: %w; an example is "runs(128), c=last, cast=bf16"`, text, r.err)
	}
	return p, nil
}

var planWord = regexp.MustCompile(`[()\[\],=]|[^()\[\],=\s\p{Zs}]+`)

func planWords(text string) []string { return planWord.FindAllString(strings.ToLower(text), -1) }

// planReader keeps its first error, after which it has no more words.
type planReader struct {
	words []string
	depth int
	err   error
}

func (r *planReader) fail(format string, args ...any) {
	if r.err == nil {
		r.words, r.err = nil, fmt.Errorf(format, args...)
	}
}

func (r *planReader) peek() string {
	if len(r.words) == 0 {
		return ""
	}
	return r.words[0]
}

func (r *planReader) next() string {
	word := r.peek()
	if word == "" {
		r.fail("it ends too early")
	} else {
		r.words = r.words[1:]
	}
	return word
}

func (r *planReader) take(word string) bool {
	return r.peek() == word && (word == "" || r.next() == word)
}

func (r *planReader) expect(word string) {
	if got := r.next(); got != word {
		r.fail("%.20q stands where %q should", got, word)
	}
}

// list reads items up to the closing word. Each is told its key, which is empty if it has none.
func (r *planReader) list(closing string, item func(key string)) {
	var seen []string
	for r.err == nil {
		key := ""
		if len(r.words) > 1 && r.words[1] == "=" {
			if key, r.words = r.words[0], r.words[2:]; slices.Contains(seen, key) {
				r.fail("%.20s is given twice", key)
			}
			seen = append(seen, key)
		}
		if item(key); r.take(closing) {
			return
		}
		r.expect(",")
	}
}

func (r *planReader) planItem(p *Plan, key string) {
	switch {
	case key == "" && r.take("saturate"):
		p.Saturate = true
	case key == "" && r.take("flush"):
		p.Flush = true
	case key == "" && r.take("edge"):
		p.Edges = append(p.Edges, r.edge())
	case key == "shape":
		p.Shape = r.shape()
	case key == "" && p.Split.isChain():
		p.Split = r.split()
	case key == "":
		r.fail("it has a second split: put one within another with each=")
	case key == "c":
		if p.C = CEntry(r.next()); p.C == "start" {
			p.C = ""
		}
	case key == "alpha":
		alpha, err := strconv.ParseFloat(r.next(), 64)
		if p.Alpha = &alpha; err != nil {
			r.fail("alpha must be a finite number")
		}
	case key == "cast":
		p.Cast = r.format()
	case key == "nan":
		var err error
		if p.NaN, err = strconv.ParseUint(r.next(), 0, 64); err != nil {
			r.fail("nan must be a bit pattern, such as 0x7fff")
		}
	default:
		r.fail("unknown key %.20q: use c, alpha, cast, saturate, flush, nan or shape", key)
	}
}

func (r *planReader) format() mma.Format {
	f, err := mma.ParseFormat(r.next())
	if err != nil {
		r.fail("%w", err)
	}
	return f
}

func (r *planReader) number() int {
	word := r.next()
	n, err := strconv.Atoi(word)
	if err != nil || n < 1 {
		r.fail("%.20q is not a positive whole number", word)
	}
	return n
}

func (r *planReader) split() (s Split) {
	kind := r.next()
	keys := map[string]string{"runs": "remainder, tile", "split": "tile", "stripes": "width, tail"}[kind]
	switch r.depth++; {
	case kind == "chain", kind == "backward":
		s.Backward = kind == "backward"
	case keys == "":
		r.fail("%.20q is not a split: use chain, runs(…), split(…) or stripes(…)", kind)
	case r.depth > maxPlanDepth:
		r.fail("splits nest at most %d deep", maxPlanDepth)
	default:
		if kind == "stripes" {
			s.Stripe = 1
		}
		r.expect("(")
		r.list(")", func(key string) { r.splitItem(&s, kind, key, keys+", each, store, join, sum") })
		if s.isChain() {
			r.fail("%s needs a number, as in %[1]s(4)", kind)
		}
	}
	r.depth--
	return s
}

func (r *planReader) splitItem(s *Split, kind, key, keys string) {
	switch {
	case key == "" && kind == "runs":
		s.Runs = append(s.Runs, r.number())
	case key == "" && s.Parts == 0:
		s.Parts = r.number()
	case key == "":
		r.fail("%s takes one number of parts, and then the keys %s", kind, keys)
	case !slices.Contains(strings.Split(keys, ", "), key):
		r.fail("%s has no key %.20q: use %s", kind, key, keys)
	case key == "remainder":
		if s.Remainder = Remainder(r.next()); s.Remainder == "last" {
			s.Remainder = ""
		}
	case key == "tile":
		s.Tile = r.number()
	case key == "width":
		s.Stripe = r.number()
	case key == "tail":
		s.Tail = r.number()
	case key == "store":
		s.Store = r.format()
	case key == "sum":
		s.Sum = r.format()
	case key == "join" && r.peek() == "(":
		s.Join = Join(r.joinTree(0).String())
	case key == "join":
		if s.Join = Join(r.next()); s.Join == "left" {
			s.Join = ""
		}
	case r.take("["):
		r.list("]", func(key string) {
			if key != "" {
				r.fail("each holds only splits, and no key such as %.20q", key)
			}
			s.Each = append(s.Each, r.split())
		})
	default:
		s.Each = []Split{r.split()}
	}
}

func (r *planReader) joinTree(depth int) (t joinTree) {
	if !r.take("(") {
		var err error
		if t.part, err = strconv.Atoi(r.next()); err != nil {
			r.fail("a join is left, first, chain, pairs, halves, or a tree of the parts' numbers such as ((0 2) 1)")
		}
		return t
	}
	if depth >= maxJoinDepth {
		r.fail("the lists of a join nest at most %d deep", maxJoinDepth)
	}
	for r.err == nil && (len(t.terms) == 0 || !r.take(")")) {
		t.terms = append(t.terms, r.joinTree(depth+1))
		r.take(",")
	}
	return t
}

// parseJoin reads a tree, and returns the number of its parts.
func parseJoin(j Join) (*joinTree, int, error) {
	if len(j) > maxPlanText {
		return nil, 0, fmt.Errorf("a join is at most %d bytes long", maxPlanText)
	}
	r := planReader{words: planWords(string(j))}
	tree := r.joinTree(0)
	if r.err != nil {
		return nil, 0, r.err
	}
	parts := tree.parts(nil)
	if slices.Sort(parts); !countsFromZero(parts) || len(r.words) > 0 || tree.terms == nil {
		return nil, 0, errors.New("a join names each part once, counted from 0, in one tree such as ((0 2) 1)")
	}
	return &tree, len(parts), nil
}

func (t joinTree) parts(list []int) []int {
	if t.terms == nil {
		return append(list, t.part)
	}
	for _, term := range t.terms {
		list = term.parts(list)
	}
	return list
}

func (t joinTree) String() string {
	if t.terms == nil {
		return strconv.Itoa(t.part)
	}
	return "(" + strings.Join(stringsOf(t.terms), " ") + ")"
}

func stringsOf[T any](values []T) []string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = fmt.Sprint(v)
	}
	return texts
}

// withKey adds key=value to a list, unless the value is zero.
func withKey[T comparable](items []string, key string, value T) []string {
	if zero := *new(T); value == zero {
		return items
	}
	return append(items, fmt.Sprintf("%s=%v", key, value))
}

// String returns the text that [ParsePlan] reads.
func (p Plan) String() string {
	items := withKey([]string{p.Split.String()}, "c", p.C)
	if p.Alpha != nil {
		items = append(items, fmt.Sprintf("alpha=%v", *p.Alpha))
	}
	if items = withKey(items, "cast", p.Cast); p.Saturate {
		items = append(items, "saturate")
	}
	if p.Flush {
		items = append(items, "flush")
	}
	if p.NaN != 0 {
		items = append(items, fmt.Sprintf("nan=%#x", p.NaN))
	}
	if p.Shape != [3]int{} {
		items = append(items, "shape=("+strings.Join(stringsOf(p.Shape[:]), ", ")+")")
	}
	return strings.Join(append(items, stringsOf(p.Edges)...), ", ")
}

// String returns the split as [ParsePlan] reads it.
func (s Split) String() string {
	kind, items := "runs", stringsOf(s.Runs)
	switch {
	case s.Backward:
		return "backward"
	case s.isChain():
		return "chain"
	case s.Stripe != 0:
		kind, items = "stripes", withKey(withKey([]string{strconv.Itoa(s.Parts)}, "width", s.Stripe), "tail", s.Tail)
	case s.Parts != 0:
		kind, items = "split", []string{strconv.Itoa(s.Parts)}
	}
	items = withKey(withKey(items, "remainder", s.Remainder), "tile", s.Tile)
	each := strings.Join(stringsOf(s.Each), ", ")
	if len(s.Each) > 1 {
		each = "[" + each + "]"
	}
	items = withKey(withKey(withKey(withKey(items, "each", each), "store", s.Store), "join", s.Join), "sum", s.Sum)
	return kind + "(" + strings.Join(items, ", ") + ")"
}

// MarshalText writes the plan's text.
func (p Plan) MarshalText() ([]byte, error) { return []byte(p.String()), p.Validate() }

// UnmarshalText reads what [ParsePlan] reads.
func (p *Plan) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePlan(string(text))
	return err
}
