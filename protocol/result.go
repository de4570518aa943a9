package protocol

import (
	"bytes"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"reflect"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// EncodeResult returns a result as deterministic CBOR in a zlib stream. The outbox, the wire and the store all hold
// these same bytes.
func EncodeResult(r DeviceResult) ([]byte, error) {
	r.Modes = slices.Clone(r.Modes)
	for i := range r.Modes {
		features := maps.Clone(r.Modes[i].Features)
		for name, f := range features {
			f.Value, f.Suggested = whole(f.Value), whole(f.Suggested)
			features[name] = f
		}
		r.Modes[i].Features = features
	}
	plain, err := encoding.Marshal(r)
	if err != nil {
		return nil, err
	}
	var packed bytes.Buffer
	w := zlib.NewWriter(&packed)
	_, err = w.Write(plain)
	if err = errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	if size := max(len(plain), packed.Len()); size > MaxResult || countItems(plain) > maxItems {
		return nil, fmt.Errorf("the result is above the limit of %d MiB or %d values: ask for fewer modes or vectors", MaxResult>>20, maxItems)
	}
	return packed.Bytes(), nil
}

// whole undoes encoding/json's habit of reading every number as a float.
func whole(v any) any {
	if x, ok := v.(float64); ok && x == math.Trunc(x) && math.Abs(x) < 1<<53 {
		return int64(x)
	}
	return v
}

// DecodeResult reads and validates what [EncodeResult] wrote.
func DecodeResult(data []byte) (DeviceResult, error) {
	var r DeviceResult
	z, err := zlib.NewReader(bytes.NewReader(data))
	var plain []byte
	if err == nil {
		plain, err = io.ReadAll(io.LimitReader(z, MaxResult+1))
	}
	if len(plain) > MaxResult {
		err = fmt.Errorf("it expands to more than %d MiB", MaxResult>>20)
	}
	if err == nil {
		err = decode(plain, &r)
	}
	if err == nil {
		err = r.Validate()
	}
	if err != nil {
		return DeviceResult{}, fmt.Errorf("the result is not valid: %w", err)
	}
	r.Time = r.Time.UTC()
	return r, nil
}

// Validate reports whether a result from outside the program is safe to store and show, and does not contradict
// itself. It does not check the findings against their evidence.
func (r DeviceResult) Validate() error {
	if len(r.Modes) > maxModes || len(r.Dots) > maxModes || len(r.Skipped) > maxModes {
		return fmt.Errorf("a result has at most %d modes", maxModes)
	}
	if year := r.Time.Year(); year < 1 || year > 9998 {
		return fmt.Errorf("the result is dated in the year %d", year)
	}
	if err := errors.Join(r.validate(), within(MaxName, "a version", r.Version)); err != nil {
		return err
	}
	for i, m := range r.Modes {
		if err := validateOp(m.Op()); err != nil {
			return err
		}
		if slices.ContainsFunc(r.Modes[:i], func(n probes.Result) bool { return n.Op() == m.Op() }) {
			return fmt.Errorf("%v is listed twice", m.Op())
		}
		if err := errors.Join(validateVerdict(m), validateFeatures(m)); err != nil {
			return fmt.Errorf("%v: %w", m.Op(), err)
		}
	}
	for _, d := range r.Dots {
		if err := validateOp(d.Op()); err != nil {
			return err
		}
		if len(d.D) > MaxVectors || !fit(d.Out, d.D...) {
			return fmt.Errorf("%v: there are too many results, or one is wider than its format", d.Op())
		}
	}
	for _, s := range r.Skipped {
		if err := validateOp(s.Op()); err != nil {
			return err
		}
	}
	return nil
}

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
	case m.Twin != nil && (m.Twin.In != m.In || m.Twin.Out != m.Out || m.Twin.Order.K() != m.K):
		return errors.New("the twin is of another mode")
	case m.Twin != nil:
		if err := m.Twin.Validate(); err != nil {
			return err
		}
	}
	if c := v.Counterexample; c != nil {
		wide := func(a probes.Answer) bool { return !fit(m.Out, a.D) }
		if !sound(m.Op(), c.Evidence) || !fit(m.Out, c.Twin) || slices.ContainsFunc(c.Reruns, wide) {
			return errors.New("the counterexample does not fit the mode")
		}
	}
	return within(MaxName, "a fingerprint", m.Fingerprint.Hash, m.Fingerprint.AnyNaN)
}

func validateFeatures(m probes.Result) error {
	for name, f := range m.Features {
		known := f.Certainty == probes.Exact || f.Certainty == probes.AtLeast
		switch {
		case !known && f.Certainty != probes.Unknown && f.Certainty != probes.NotApplicable:
			return fmt.Errorf("%.40q has the unknown certainty %.20q", name, f.Certainty)
		case known != (f.Value != nil):
			return fmt.Errorf("%.40q must have a value if it is exact or a bound, and none otherwise", name)
		case len(name) > MaxName || !plain(f.Value) || !plain(f.Suggested):
			return fmt.Errorf("%.40q is not a truth value, a whole number or a short text", name)
		case !sound(m.Op(), f.Evidence...):
			return fmt.Errorf("the evidence for %.40q does not fit the mode", name)
		}
	}
	for _, test := range m.Paper {
		if !sound(m.Op(), test.Evidence...) {
			return fmt.Errorf("the evidence of %.40q does not fit the mode", test.Name)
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
		return len(e.A) != len(e.B) || !fit(mode.In, e.A...) || !fit(mode.B(), e.B...) || !fit(mode.Out, e.C, e.D)
	})
}

func fit(f mma.Format, patterns ...probes.Bits) bool {
	var all probes.Bits
	for _, p := range patterns {
		all |= p
	}
	return f.Fits(uint64(all))
}
