package number

import (
	"math"
	"strconv"
	"strings"
)

// Rough writes a figure that is not negative to three significant digits, or to all of its whole digits.
func Rough(x float64) string {
	x = threeDigits(x)
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(2-int(math.Floor(math.Log10(x)+1e-9)), 0), 64)
}

func threeDigits(x float64) float64 {
	if x >= 1000 {
		return math.Round(x)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 2, 64), 64)
	return rounded
}

// Flops writes operations a second, such as "12.7 TFLOP/s".
func Flops(n int64) string {
	x, prefix := prefixed(n, "", "k", "M", "G", "T", "P", "E")
	return Rough(x) + " " + prefix + "FLOP/s"
}

// Large writes a count in full up to a million, and beyond that as in "1.23 billion".
func Large(n int64) string {
	if n < 1e6 {
		return Grouped(int(n))
	}
	x, word := prefixed(n, strings.Fields("one thousand million billion trillion quadrillion quintillion")...)
	return Rough(x) + " " + word
}

func prefixed(n int64, names ...string) (float64, string) {
	x := float64(n)
	for ; threeDigits(x) >= 1000; names = names[1:] {
		x /= 1000
	}
	return x, names[0]
}
