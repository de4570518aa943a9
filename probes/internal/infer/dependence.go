package infer

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// dependenceKind says what, beside its vector, a result depends on.
type dependenceKind int

const (
	onUnknown dependenceKind = iota // it did not happen again
	onChance                        // the same request gave two answers
	onPosition
	onNeighbours
	onSize
)

// dependence is a vector that got two answers.
type dependence struct {
	kind dependenceKind
	// text names the dependence, unless it is on chance or unknown.
	text    string
	answers [2]vectors.Shown
}

// reason is what the status "unstable" means for the unit.
func (d *dependence) reason() string {
	const lead = "the unit gives two answers to one vector: "
	switch d.kind {
	case onUnknown:
		return lead + "that is too rare to tell whether it is faulty, or depends on the rest of the request"
	case onChance:
		return lead + "it rounds at random, or is faulty"
	}
	return lead + d.text
}

// row is one position of a request that has run.
type row struct {
	request []vectors.Observation
	at      int
}

func (r row) observation() vectors.Observation { return r.request[r.at] }

// smallRequests are the sizes at which a library or a driver may change its kernel. A single row is tried most often.
var smallRequests = append(slices.Repeat([]int{1}, 16), 2, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 129, 255, 257)

// differ reports whether two results differ in more than which NaN they are.
func (b *Bench) differ(x, y uint64) bool {
	return x != y && (b.op.Out.Decode(x).Class != mma.NaN || b.op.Out.Decode(y).Class != mma.NaN)
}

func (b *Bench) again(request []vectors.Observation) []vectors.Observation {
	all := make([]vectors.Case, len(request))
	for i, o := range request {
		all[i] = o.Case
	}
	return b.try(all)
}

// findDependence returns nil if every row of a request gives the same answer in others. It needs no twin.
func (b *Bench) findDependence(request []vectors.Observation, suspects ...int) *dependence {
	if rows := b.otherAnswer(request, suspects); rows != nil {
		return b.explain(rows[0], rows[1])
	}
	return nil
}

// otherAnswer runs the rows of a request again: at other positions and beside other rows, alone, and in small requests.
// The suspects, which are indices, go first. It returns two rows with one vector and different answers, or none.
func (b *Bench) otherAnswer(request []vectors.Observation, suspects []int) []row {
	const shuffled = 2048
	if len(request) == 0 {
		return nil
	}
	random := rand.New(rand.NewPCG(searchSeed, 2)) //nolint:gosec // a probe must repeat itself
	rows := random.Perm(len(request))
	// A row with many products and a long result depends on the most rules.
	telling := slices.DeleteFunc(slices.Clone(rows), func(i int) bool {
		return 2*vectors.Products(request[i].Vector) < b.op.K || 2*fit.Width(b.op.Out, request[i].D) < b.op.Out.Precision()
	})
	rows = slices.Concat(suspects, rows)
	trials := [][]int{rows[:min(len(rows), shuffled)]}
	queue := slices.Concat(suspects, telling[:min(len(telling), 64)], rows)
	for _, n := range smallRequests {
		if n <= len(queue) {
			trials, queue = append(trials, queue[:n]), queue[n:]
		}
	}
	for _, trial := range trials {
		other := make([]vectors.Observation, len(trial))
		for at, i := range trial {
			other[at] = request[i]
		}
		other, plainest := b.again(other), -1
		for at, i := range trial {
			if b.differ(other[at].D, request[i].D) && (plainest < 0 || other[at].Weight(b.op) < other[plainest].Weight(b.op)) {
				plainest = at
			}
		}
		if b.err != nil {
			break
		}
		if plainest >= 0 {
			return []row{{request, trial[plainest]}, {other, plainest}}
		}
	}
	return nil
}

// explain finds why one vector got different answers in two requests, by changing one thing at a time.
func (b *Bench) explain(x, y row) *dependence {
	const repeats = 6
	if len(x.request) < len(y.request) {
		x, y = y, x
	}
	for i := range repeats {
		r := [...]row{y, y, x}[i%3]
		if o := b.again(r.request)[r.at]; b.differ(o.D, r.observation().D) {
			return &dependence{kind: onChance, answers: [2]vectors.Shown{r.observation().Shows(""), o.Shows("")}}
		}
	}
	amongZeros := func(size, at int) vectors.Observation {
		request := make([]vectors.Case, size)
		request[at] = x.observation().Case
		return b.try(request)[at]
	}
	for _, r := range []row{x, y} {
		if o := amongZeros(len(r.request), r.at); b.differ(o.D, r.observation().D) {
			return &dependence{onNeighbours, "the result depends on the other rows of the request", [2]vectors.Shown{
				o.Shows("The other rows are zeros."), r.observation().Shows("They are other vectors, and nothing else has changed."),
			}}
		}
	}
	large, small := len(x.request), len(y.request)
	moved := amongZeros(large, y.at)
	if b.differ(moved.D, x.observation().D) {
		return &dependence{onPosition, "the result depends on the position of its row in the request", [2]vectors.Shown{
			x.observation().Shows("This is row %d, counting from 0.", x.at), moved.Shows("This is row %d of a request of the same size.", y.at),
		}}
	}
	inSmall := y.observation()
	for large-small > 1 {
		middle := (large + small) / 2
		if o := amongZeros(middle, y.at); b.differ(o.D, moved.D) {
			small, inSmall = middle, o
		} else {
			large = middle
		}
	}
	text := fmt.Sprintf("the result depends on the number of rows in the request, and changes between %d and %d", small, large)
	return &dependence{onSize, text, [2]vectors.Shown{moved.Shows("The request has %d rows.", large), inSmall.Shows("It has %d.", small)}}
}

// secondAnswer runs some mismatches again a few times, and the features' own vectors, which hold many ties. It returns
// nil if each gets its first answer.
func (s *Search) secondAnswer(wrong []vectors.Observation) *dependence {
	const repeats = 8
	before := append(slices.Repeat(wrong, repeats), s.allAsked()...)
	after := s.again(before)
	for i, o := range after {
		if s.err != nil || !s.differ(o.D, before[i].D) {
			continue
		}
		if d := s.findDependence(s.failedRequest, s.failedRows...); d != nil {
			return d
		}
		return cmp.Or(s.findDependence(after, i), &dependence{answers: [2]vectors.Shown{before[i].Shows(""), o.Shows("")}})
	}
	return nil
}
