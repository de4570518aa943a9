// Package rounding brings values into the format of a or b.
package rounding

import (
	"fmt"
	"math"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// Rules are the ways in which a value can be brought into the format of a or b. The first is the default.
var Rules = []mma.Rounding{mma.NearestEven, mma.NearestAway, mma.TowardZero}

// Parse reads the name of one of [Rules].
func Parse(name string) (mma.Rounding, error) {
	var names []string
	for _, rule := range Rules {
		if strings.EqualFold(strings.ReplaceAll(name, "-", "_"), rule.String()) {
			return rule, nil
		}
		names = append(names, rule.String())
	}
	return 0, fmt.Errorf("use one of %s", strings.Join(names, ", "))
}

// Direction completes "rounded …" for one of [Rules].
func Direction(rule mma.Rounding) string {
	switch rule {
	case mma.NearestAway:
		return "to nearest with ties away"
	case mma.TowardZero:
		return "toward zero"
	}
	return "to nearest even"
}

// Round is [mma.Format.Round] for any of [Rules]. Toward zero, a finite number stays finite, as in IEEE 754.
func Round(f mma.Format, x float64, rule mma.Rounding) (bits uint64, ok bool) {
	if rule != mma.NearestAway && rule != mma.TowardZero || math.IsInf(x, 0) {
		return f.Round(x)
	}
	_, exponent := math.Frexp(x)
	last := max(exponent-1, f.MinExponent()) - f.Precision() + 1
	if rule == mma.NearestAway {
		return f.Round(math.Ldexp(math.Round(math.Ldexp(x, -last)), last))
	}
	if f.HasInf() && math.Abs(x) > f.Float(f.Largest()) {
		return f.Round(math.Copysign(f.Float(f.Largest()), x))
	}
	return f.Round(math.Ldexp(math.Trunc(math.Ldexp(x, -last)), last))
}
