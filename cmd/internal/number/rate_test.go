package number

import (
	"math"
	"testing"
)

func TestRates(t *testing.T) {
	for _, c := range [][2]string{
		{Flops(0), "0 FLOP/s"}, {Flops(999_499), "999 kFLOP/s"}, {Flops(999_501), "1.00 MFLOP/s"}, {Flops(12_740_000_000_000), "12.7 TFLOP/s"},
		{Flops(math.MaxInt64), "9.22 EFLOP/s"}, {Large(999_999), "999,999"}, {Large(1_234_000_000), "1.23 billion"},
		{Rough(9.996), "10.0"}, {Rough(2047.6), "2048"}, {Rough(0.5), "0.500"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
