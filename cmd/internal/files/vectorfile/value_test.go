package vectorfile

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

func TestValues(t *testing.T) {
	for _, c := range []struct {
		text   string
		format mma.Format
		bits   uint64
		change change
	}{
		{"0x3c00", mma.FP16, 0x3c00, unchanged},
		{"0X00003C0E", mma.FP16, 0x3c0e, unchanged},
		{"0x3f801fff", mma.TF32, 0x3f801fff, unchanged},
		{"0xffffffffffffffff", mma.FP64, math.MaxUint64, unchanged},
		{"0x1.8p-3", mma.FP16, 0x3200, unchanged},
		{"-0X1P+0", mma.BF16, 0xbf80, unchanged},
		{"0x1,8", mma.FP16, 0x3e00, unchanged},
		{"0x1.0020000000000000000001p0", mma.FP16, 0x3c01, rounded},
		{"0x1p-1074", mma.FP64, 1, unchanged},
		{"0x1.8p-1074", mma.FP64, 2, rounded},
		{"-0", mma.FP32, 0x80000000, unchanged},
		{"0e999999999999999999999", mma.FP32, 0, unchanged},
		{"+.5", mma.E2M1, 1, unchanged},
		{"010.", mma.FP16, 0x4900, unchanged},
		{"1,5E+00", mma.FP16, 0x3e00, unchanged},
		{"0.1", mma.FP16, 0x2e66, rounded},
		{"0.1", mma.FP64, 0x3fb999999999999a, unchanged},
		{"0.1", mma.FP32, 0x3dcccccd, rounded},
		{"1.0000002384185791", mma.FP32, 0x3f800002, unchanged},
		{"1.000000238418579102e+00", mma.FP32, 0x3f800002, unchanged},
		{"1.0000002384185792", mma.FP32, 0x3f800002, rounded},
		{"-0,699999988079071", mma.FP32, 0xbf333333, unchanged},
		{"5.684341886080802e-14", mma.BF16, 0x2980, unchanged},
		{"5.6843418860808015e-14", mma.BF16, 0x2980, unchanged},
		{"1024.5", mma.TF32, 0x44800000, rounded},
		{"2049", mma.FP16, 0x6800, rounded},
		{"2049.00000000000000000001", mma.FP16, 0x6801, rounded},
		{"2050.99999999999999999999", mma.FP16, 0x6801, rounded},
		{"1.00000000000000000000001", mma.FP16, 0x3c00, rounded},
		{"9007199254740993", mma.FP64, 0x4340000000000000, rounded},
		{"1" + strings.Repeat("0", 900) + "1e-901", mma.FP32, 0x3f800000, rounded},
		{"65519.99999999999999999", mma.FP16, 0x7bff, rounded},
		{"65520", mma.FP16, 0x7c00, toInfinity},
		{"-1e999999999999", mma.FP64, 0xfff0000000000000, toInfinity},
		{"-1e-999999999999", mma.FP64, 1 << 63, toZero},
		{"2.98023223876953125e-8", mma.FP16, 0, toZero},
		{"2.98023223876953125000001e-8", mma.FP16, 1, rounded},
		{"464", mma.E4M3, 0x7e, rounded},
		{"6.99999999999999999999", mma.E2M1, 7, rounded},
		{"-Infinity", mma.E5M2, 0xfc, unchanged},
		{"INF", mma.FP16, 0x7c00, unchanged},
		{"NaN", mma.E4M3, 0x7f, unchanged},
	} {
		if bits, change, err := parseValue(c.text, c.format, mma.NearestEven); bits != c.bits || change != c.change || err != nil {
			t.Errorf("%.40s in %v: got %#x, change %d, %v; want %#x, change %d", c.text, c.format, bits, change, err, c.bits, c.change)
		}
	}
}

func TestBadValues(t *testing.T) {
	for want, texts := range map[string][]string{
		"is empty":            {""},
		"not a number":        {"n/a", "0x", "0xg", "1e", "1e+", "1e1.5", "--1", ".", "e5", "0b1", "1p3", "50%", "2²", "1.2.3", "0x1_0"},
		"does not fit":        {"0x100", "0x1ffffffffffffffff"},
		"thousands separator": {"1,234.5", "1.234,5", "1\u00a0234", "1'234", "1,234,567", "1_000"},
		"bits with a sign":    {"-0x38"},
		"minus sign in front": {"(1.5)", "1.5-"},
		"no infinity":         {"inf", "465", "464.000000000000000001", "1e400"},
		"longer than":         {strings.Repeat("1", 3000)},
	} {
		for _, text := range texts {
			if _, _, err := parseValue(text, mma.E4M3, mma.NearestEven); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%.40q: got %v, want %q", text, err, want)
			}
		}
	}
	if _, _, err := parseValue("nan", mma.E2M1, mma.NearestEven); err == nil {
		t.Error("e2m1 took a NaN")
	}
}

// checkRounding holds parseValue against a search among the format's values, in rational arithmetic.
func checkRounding(t *testing.T, text string, f mma.Format) {
	t.Helper()
	x, ok := new(big.Rat).SetString(text)
	if !ok {
		t.Fatalf("math/big cannot read %q", text)
	}
	x.Abs(x)
	step := f.Encode(mma.Number{Significand: 1, Exponent: f.MinExponent()})
	value := func(i uint64) *big.Rat {
		if i*step <= f.Largest() {
			return new(big.Rat).SetFloat64(f.Float(i * step))
		}
		beyond := new(big.Rat).SetFloat64(f.Float(f.Largest()))
		return beyond.Add(beyond, new(big.Rat).SetFloat64(math.Ldexp(2, f.MaxExponent()-f.Precision())))
	}
	low, high := uint64(0), f.Largest()/step+1
	for high-low > 1 {
		if middle := (low + high) / 2; value(middle).Cmp(x) <= 0 {
			low = middle
		} else {
			high = middle
		}
	}
	side := new(big.Rat).Sub(x, value(low)).Cmp(new(big.Rat).Sub(value(high), x))
	for _, rule := range rounding.Rules {
		want := low
		if rule != mma.TowardZero && (side > 0 || side == 0 && (low%2 == 1 || rule == mma.NearestAway)) ||
			!f.HasInf() && value(high).Cmp(x) <= 0 {
			want = high
		}
		exact := false
		for _, i := range []uint64{low, high} {
			if i*step <= f.Largest() && (value(i).Cmp(x) == 0 || isPrint(text, x, f.Float(i*step))) {
				want, exact = i, true
			}
		}
		want *= step
		fails := want > f.Largest() && !f.HasInf()
		if text[0] == '-' {
			want = f.Negate(want)
		}
		got, change, err := parseValue(text, f, rule)
		if fails != (err != nil) || !fails && (got != want || exact != (change == unchanged)) {
			t.Fatalf("%s in %v, %v: got %#x, change %d, %v; want %#x, exact %v", text, f, rule, got, change, err, want, exact)
		}
	}
}

// isPrint reports whether x, the size of a decimal, is some print of the value that reads back as that value.
func isPrint(text string, x *big.Rat, value float64) bool {
	if nearest, _ := x.Float64(); nearest != value || strings.ContainsAny(text, "xX") {
		return false
	}
	for precision := -1; precision < len(text); precision++ {
		if printed, _ := new(big.Rat).SetString(strconv.FormatFloat(value, 'e', precision, 64)); printed.Cmp(x) == 0 {
			return true
		}
	}
	return false
}

func TestNumeralsAreRoundedOnce(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	for _, f := range mma.Formats() {
		for range testenv.Size(12, 150) {
			// Take a value of the format or a tie, and perhaps move it by far less than binary64 can see.
			n := f.Decode(r.Uint64N(f.Largest() + 1))
			x := new(big.Float).SetPrec(200).SetUint64(2*n.Significand + r.Uint64N(2))
			x.Add(x, big.NewFloat(float64(r.IntN(3)-1)*0x1p-90))
			x.SetMantExp(x, n.Exponent-f.Precision())
			sign := []string{"", "-"}[r.IntN(2)]
			for _, text := range []string{x.Abs(x).Text('g', 1000), x.Text('x', -1), x.Text('e', r.IntN(25)), fmt.Sprint(r.Uint64() >> r.IntN(64))} {
				checkRounding(t, sign+text, f)
			}
		}
	}
}

func FuzzValue(f *testing.F) {
	for _, text := range []string{"0.1", "-2049.0000000000000000001", "0x1.8p-3", "1,5e3", "0x3c00", "inf"} {
		f.Add(text, uint8(len(text)))
	}
	f.Fuzz(func(t *testing.T, text string, which uint8) {
		format := mma.Formats()[int(which)%len(mma.Formats())]
		if bits, _, err := parseValue(text, format, mma.NearestEven); err == nil && !format.Fits(bits) {
			t.Fatalf("%q gave %#x", text, bits)
		}
		checkQuick(t, text, format)
		if n, ok := scanNumeral(text); ok && n.scale > -5000 && n.scale < 5000 && len(n.text) <= maxNumeral {
			checkRounding(t, n.text, format)
		}
	})
}
