package protocol

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

var errTooManyModes = fmt.Errorf("a result has at most %d modes", maxModes)

// Validate reports whether a result from outside the program is safe to store and show, and does not contradict
// itself. It does not check the findings against their evidence.
func (r DeviceResult) Validate() error {
	if len(r.Modes) > maxModes || len(r.Dots) > maxModes || len(r.Skipped) > maxModes || len(r.Benchmarks) > maxModes || len(r.LeftOut) > maxLeftOut {
		return errTooManyModes
	}
	if year := r.Time.Year(); year < 1 || year > 9998 {
		return fmt.Errorf("the result is dated in the year %d", year)
	}
	if err := errors.Join(r.validate(), within(MaxName, "a version", r.Version)); err != nil {
		return err
	}
	seen := map[mma.Op]bool{}
	for _, m := range r.Modes {
		if seen[m.Op()] {
			return fmt.Errorf("%v is listed twice", m.Op())
		}
		seen[m.Op()] = true
	}
	for _, l := range r.LeftOut {
		if err := within(MaxReason, "a reason", l.What, l.Reason); err != nil {
			return err
		}
	}
	return errors.Join(validateEach(r.Modes, validateMode), validateEach(r.Dots, validateDots), validateEach(r.Skipped, validateSkipped),
		validateEach(r.Benchmarks, validateBenchmark))
}

func validateEach[T entry](list []T, validate func(T) error) error {
	for _, e := range list {
		if err := validate(e); err != nil {
			return fmt.Errorf("%.100s: %w", e.Op(), err)
		}
	}
	return nil
}

func validateMode(m probes.Result) error {
	if err := validateOp(m.Op()); err != nil {
		return err
	}
	for _, test := range m.Paper {
		if !sound(m.Op(), test.Evidence...) {
			return fmt.Errorf("the evidence of %.40q does not fit the mode", test.Name)
		}
	}
	return errors.Join(validateVerdict(m), validateTwin(m.Op(), m.Twin), validateFeatures(m.Op(), m.Features), validatePartial(m), validateCall(m))
}

func validateCall(m probes.Result) error {
	if m.Call == nil {
		return nil
	}
	if m.Twin == nil && m.Partial != nil {
		m.Twin = m.Partial.Twin
	}
	return m.Call.Check(m.Twin)
}

func validateDots(d Dots) error {
	if err := validateOp(d.Op()); err != nil {
		return err
	}
	if len(d.D) > MaxVectors || !fit(d.Out, d.D...) {
		return errors.New("there are too many results, or one is wider than its format")
	}
	return nil
}

func validateSkipped(s Skipped) error { return validateOp(s.Op()) }

func validateOp(m mma.Op) error {
	return errors.Join(m.Validate(), within(MaxName, "an instruction", m.Instruction))
}

func validateVerdict(m probes.Result) error {
	v := m.Verification
	switch {
	case !slices.Contains([]probes.Status{probes.Verified, probes.Unexplained, probes.Unstable, probes.Skipped, probes.Consistent}, v.Status):
		return fmt.Errorf("unknown status %.20q", v.Status)
	case v.Vectors < 0 || v.Mismatches < 0 || m.Fingerprint.Vectors < 0:
		return errors.New("a count of vectors is negative")
	case v.Status == probes.Verified && (m.Twin == nil || v.Vectors == 0 || v.Mismatches > 0):
		return errors.New("a verified mode has a twin, some vectors and no mismatch")
	case v.Status == probes.Consistent && v.Mismatches > 0:
		return errors.New("a consistent mode has no mismatch")
	}
	if c := v.Counterexample; c != nil {
		wide := func(a probes.Answer) bool { return !fit(m.Out, a.D) }
		if !sound(m.Op(), c.Evidence) || !fit(m.Out, c.Twin) || slices.ContainsFunc(c.Reruns, wide) {
			return errors.New("the counterexample does not fit the mode")
		}
	}
	return within(MaxName, "a fingerprint", m.Fingerprint.Hash, m.Fingerprint.AnyNaN)
}

func validateTwin(op mma.Op, m *twin.Model) error {
	switch {
	case m == nil:
		return nil
	case m.Op(op.Instruction) != op:
		return errors.New("the twin is of another mode")
	}
	return m.Validate()
}

func validatePartial(m probes.Result) error {
	p := m.Partial
	switch {
	case p == nil:
		return nil
	case m.Verification.Status == probes.Verified:
		return errors.New("a verified mode has no partial verdict")
	case p.HoldsFor == "" || p.Vectors < 0 || p.Mismatches < 0:
		return errors.New("a partial verdict says for which vectors it holds, and how many were tried")
	case slices.ContainsFunc(p.Causes, func(c probes.Cause) bool { return !sound(m.Op(), c.Evidence...) }):
		return errors.New("the evidence for a cause does not fit the mode")
	}
	return errors.Join(validateTwin(m.Op(), p.Twin), validateFeatures(m.Op(), p.Features))
}

func validateFeatures(op mma.Op, features map[string]probes.Feature) error {
	for name, f := range features {
		known := f.Certainty == probes.Exact || f.Certainty == probes.AtLeast
		switch {
		case !known && f.Certainty != probes.Unknown && f.Certainty != probes.NotApplicable:
			return fmt.Errorf("%.40q has the unknown certainty %.20q", name, f.Certainty)
		case known != (f.Value != nil):
			return fmt.Errorf("%.40q must have a value if it is exact or a bound, and none otherwise", name)
		case len(name) > MaxName || !plain(f.Value) || !plain(f.Suggested):
			return fmt.Errorf("%.40q is not a truth value, a whole number or a short text", name)
		case !sound(op, f.Evidence...):
			return fmt.Errorf("the evidence for %.40q does not fit the mode", name)
		}
	}
	return nil
}

// plain reports whether v may be the value of a feature.
func plain(v any) bool {
	const maxText = 16 << 10 // an order of addition can be long
	x := reflect.ValueOf(whole(v))
	return v == nil || x.Kind() == reflect.Bool || x.CanInt() || x.CanUint() || x.Kind() == reflect.String && x.Len() <= maxText
}

func sound(mode mma.Op, evidence ...probes.Evidence) bool {
	return !slices.ContainsFunc(evidence, func(e probes.Evidence) bool {
		return len(e.A) != len(e.B) || !fit(mode.In, e.A...) || !fit(mode.B(), e.B...) || !fit(mode.Out, e.C, e.D) ||
			len(e.SA) != len(e.SB) || len(e.SA) > mode.Scales() || slices.ContainsFunc(slices.Concat(e.SA, e.SB), wideScale)
	})
}

func wideScale(s probes.Bits) bool { return s > math.MaxUint8 }

func fit(f mma.Format, patterns ...probes.Bits) bool {
	var all probes.Bits
	for _, p := range patterns {
		all |= p
	}
	return f.Fits(uint64(all))
}
