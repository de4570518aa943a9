package vectorfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// change says what a format did to a value.
type change uint8

const (
	unchanged change = iota
	rounded
	toZero
	toInfinity
)

// parseValue reads raw bits, a hex float, a decimal, an infinity or a NaN. An error's text follows the cell's.
func parseValue(s string, f mma.Format, rule mma.Rounding) (uint64, change, error) {
	if isHex(s) {
		bits, err := strconv.ParseUint(s[2:], 16, 64)
		if err == nil && f.Fits(bits) {
			return bits, unchanged, nil
		}
		if !strings.ContainsFunc(s[2:], func(r rune) bool { return r > 'f' || digit(byte(r)) > 15 }) && len(s) > 2 {
			return 0, 0, fmt.Errorf("does not fit the %d bits of %v: check --in and --out", f.Bits(), f)
		}
	}
	n, ok := scanNumeral(s)
	if !ok {
		return parseWord(s, f)
	}
	bits, exact, ok := n.round(f, rule)
	switch class := f.Decode(bits).Class; {
	case !ok:
		return 0, 0, fmt.Errorf("overflows %v, which has no infinity: scale it to at most %v in magnitude", f, f.Float(f.Largest()))
	case exact:
		return bits, unchanged, nil
	case class == mma.Inf:
		return bits, toInfinity, nil
	case class == mma.Zero:
		return bits, toZero, nil
	}
	return bits, rounded, nil
}

func isHex(s string) bool { return len(s) >= 2 && s[0] == '0' && s[1]|0x20 == 'x' }

func cutSign(s string) (unsigned string, negative bool) {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return s[1:], s[0] == '-'
	}
	return s, false
}

// parseWord reads the values that have no digits, and explains whatever else is left.
func parseWord(s string, f mma.Format) (uint64, change, error) {
	word, negative := cutSign(strings.ToLower(s))
	x, name := math.Inf(1), "infinity"
	switch word {
	case "inf", "infinity", "∞":
	case "nan":
		x, name = math.NaN(), "NaN"
	default:
		return 0, 0, whyNoNumber(s)
	}
	bits, ok := f.Round(x)
	if !ok {
		return 0, 0, fmt.Errorf("cannot be held in %v, which has no %s: write a finite value", f, name)
	}
	if negative {
		bits = f.Negate(bits)
	}
	return bits, unchanged, nil
}

var (
	grouped    = regexp.MustCompile(`^[+-]?\d{1,3}([.,'’_\pZ]\d{3})+([.,]\d*)?$`)
	signedBits = regexp.MustCompile(`^[+-]0[xX][[:xdigit:]]+$`)
	accounting = regexp.MustCompile(`^(\([\d.,]+\)|[\d.,]+-)$`)
)

func whyNoNumber(s string) error {
	switch {
	case s == "":
		return errors.New("is empty: write a value, such as 0")
	case len(s) > maxNumeral:
		return fmt.Errorf("is longer than %d characters: write raw bits or a hex float", maxNumeral)
	case grouped.MatchString(s):
		return errors.New("has a thousands separator: remove it")
	case signedBits.MatchString(s):
		return errors.New("is raw bits with a sign: set the sign bit, or add p0 to make it a hex float")
	case accounting.MatchString(s):
		return errors.New("is not a number: put the minus sign in front")
	}
	return errors.New("is not a number: write raw bits (0x3c00), a hex float (0x1.8p-3), a decimal, inf or nan")
}
