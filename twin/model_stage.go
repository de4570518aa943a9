package twin

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
)

// noExponent is below the exponent of any term.
const noExponent = math.MinInt32

// block aligns, adds and rounds the terms, as their stage says.
func (s *scalar) block(r *Rules, sum *term) {
	stage := s.stage
	*sum = term{}
	s.trace.begin(&stage.Result, s.terms)
	switch all := s.seen | s.accumulator.state; {
	case all&anyNaN != 0, all&anyInf == anyInf:
		s.trace.kept(s.terms)
		sum.state = s.whichNaN(r)
		return
	case all&anyInf != 0:
		s.trace.kept(s.terms)
		sum.become(plusInf, all&minusInf != 0)
		return
	case len(s.terms) == 0:
		negative := all == minusZero || all != plusZero && stage.Result.Rounding == mma.Down
		sum.become(plusZero, r.Zero == ZeroIEEE && negative)
		return
	}
	largest, lost := s.align()
	s.total(sum)
	if stage.Wrap != "" && sum.hi|sum.lo != 0 && sum.top() > largest+1+stage.CarryBits {
		*sum = s.wrap(*sum, largest)
	}
	if stage.Sticky != "" && lost != noExponent && sum.hi|sum.lo != 0 {
		*sum = s.stick(*sum, lost)
	}
	s.trace.kept(s.terms)
	switch {
	case sum.hi|sum.lo != 0:
		sum.exponent = sum.top() - 1
		stage.Result.round(sum, r.Zero)
	case stage.Exponent == "":
		sum.become(plusZero, r.Zero == ZeroIEEE && stage.Result.Rounding == mma.Down)
	}
	if stage.Exponent != "" {
		sum.exponent = largest
	}
}

// whichNaN picks among the reasons for a block's NaN.
func (s *scalar) whichNaN(r *Rules) state {
	switch {
	case s.seen&nanOfOperand != 0:
		return nanOfOperand
	case s.seen&invalid != 0, s.seen&anyInf == anyInf, s.accumulator.state&anyNaN == 0:
		return invalid
	case r.QuietC:
		return s.accumulator.state
	}
	return nanOfOperand
}

// align rounds each term to the last place that its aligner keeps. It returns the largest exponent, and the lowest
// last place of a term that lost something.
func (s *scalar) align() (largest, lost int) {
	stage, aligners := s.stage, s.stage.aligners()
	largest, lost = noExponent, noExponent
	if stage.Floor != 0 {
		largest = stage.Floor
	}
	for i := range s.terms {
		largest = max(largest, s.terms[i].exponent-aligners[s.terms[i].kind].Headroom)
	}
	for i := range s.zeros {
		if stage.ZerosAlign && s.zeros[i].kind == productKind {
			largest = max(largest, s.zeros[i].exponent-stage.Products.Headroom)
		}
	}
	for i := range s.terms {
		t := &s.terms[i]
		a := aligners[t.kind]
		if a.Bits == 0 && a.Reach == 0 {
			continue
		}
		last, inexact := largest-a.Bits+1, false
		if a.Reach != 0 && t.exponent < largest-a.Reach {
			t.hi, t.lo, t.scale, inexact = 0, 0, last, t.hi|t.lo != 0
		} else if a.Bits != 0 {
			inexact = t.roundTo(last, a.Rounding)
		}
		if inexact && (lost == noExponent || last < lost) {
			lost = last
		}
		s.trace.aligned(t.from, largest, a)
	}
	if stage.Complement {
		s.complement(s.terms, largest)
		s.complement(s.zeros, largest)
	}
	return largest, lost
}

// complement adds a last place for each of the terms whose sign is not the accumulator's.
func (s *scalar) complement(terms []term, largest int) {
	for i := range terms {
		if t, a := &terms[i], s.stage.aligners()[terms[i].kind]; t.negative != s.accumulator.negative && a.Bits != 0 {
			s.trace.aligned(t.from, largest, a)
			s.terms = append(s.terms, term{lo: 1, scale: largest - a.Bits + 1, negative: t.negative, kind: t.kind, from: t.from})
		}
	}
}

// adjust adds a term that is no operand's, and returns the new sum.
func (s *scalar) adjust(t term, negative bool) (sum term) {
	t.negative, t.from = negative, adderSource
	s.terms = append(s.terms, t)
	s.total(&sum)
	return sum
}

// wrap returns what the adder keeps of a sum that needs more carry bits than it has.
func (s *scalar) wrap(sum term, largest int) term {
	limit := largest + 1 + s.stage.CarryBits
	excess := sum
	switch s.stage.Wrap {
	case WrapMagnitude:
		excess.roundTo(limit, mma.TowardZero)
	case WrapSigned:
		excess = s.adjust(term{lo: 1, scale: limit}, false)
		s.terms = s.terms[:len(s.terms)-1]
		excess.roundTo(limit+1, mma.Down)
	case WrapSaturate:
		widest := 0
		for i := range s.terms {
			widest = max(widest, s.stage.aligners()[s.terms[i].kind].Bits)
		}
		s.adjust(term{lo: 1, scale: limit}, sum.negative)
		s.adjust(term{lo: 1, scale: largest - widest + 1}, !sum.negative)
	}
	return s.adjust(excess, !excess.negative)
}

// farBelow is more places than any rounder keeps.
const farBelow = 70

// stick sets the sticky bit of a sum whose terms lost something below the place last.
func (s *scalar) stick(sum term, last int) term {
	switch even := sum; s.stage.Sticky {
	case StickyRounding:
		last -= farBelow
	case StickyBelow:
		last--
	case StickyLast:
		if even.roundTo(last+1, mma.TowardZero) {
			return sum
		}
	}
	return s.adjust(term{lo: 1, scale: last}, sum.negative)
}
