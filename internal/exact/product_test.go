package exact

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func matrix(rows, columns int, draw func() float64) twin.Matrix {
	m := twin.NewMatrix(mma.FP64, rows, columns)
	for n := range rows * columns {
		m.Set(n/columns, n%columns, math.Float64bits(draw()))
	}
	return m
}

func wide(x float64) *big.Float { return big.NewFloat(x).SetPrec(5000) }

func checkNumber(t *testing.T, what string, got Number, want *big.Float) {
	t.Helper()
	difference := new(big.Float).SetMantExp(wide(got.Fraction), got.Exponent)
	difference.Sub(difference, want)
	if difference.Sign() != 0 && (want.Sign() == 0 || difference.MantExp(nil) > want.MantExp(nil)-50) {
		t.Fatalf("%s is %+v, want %s", what, got, want.Text('x', 16))
	}
}

func TestProductAgreesWithBigFloats(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var p, other Product
	for round := range testenv.Size(100, 300) {
		spread, bits := []int{1, 20, 100, 2090}[round%4], []int{1, 11, 53}[round%3]
		low := -1074 + r.IntN(2098-spread)
		draw := func() float64 {
			return float64(r.IntN(3)-1) * math.Ldexp(float64(1<<(bits-1)|r.Int64N(1<<bits)), low+r.IntN(spread)-bits)
		}
		if round%25 == 0 { // the largest sums of digits
			draw = func() float64 { return 1<<53 - 1 }
		}
		k := []int{0, 1, 7, 40, 2*panelDepth + 5}[r.IntN(5)]
		a, b := matrix(1+r.IntN(3), k, draw), matrix(k, 1+r.IntN(3), draw)
		if err := p.Compute(t.Context(), a, b, Scales{}); err != nil {
			t.Fatal(err)
		}
		far := math.Ldexp(1, -1074+r.IntN(2098))
		if err := other.Compute(t.Context(), matrix(a.Rows, 1, func() float64 { return far }), matrix(1, b.Columns, func() float64 { return far }), Scales{}); err != nil {
			t.Fatal(err)
		}
		for n := range a.Rows * b.Columns {
			i, j := n/b.Columns, n%b.Columns
			c := []float64{0, draw(), math.MaxFloat64, -5e-324}[r.IntN(4)]
			want := wide(c)
			for x := range k {
				term := wide(mma.FP64.Float(a.At(i, x)))
				want.Add(want, term.Mul(term, wide(mma.FP64.Float(b.At(x, j)))))
			}
			d, _ := want.Float64()
			if math.IsInf(d, 0) {
				d = 1
			}
			value, err := p.At(i, j, c, d)
			checkNumber(t, "the value", value, want)
			otherValue := wide(far)
			otherValue.Mul(otherValue, otherValue).Add(otherValue, wide(d))
			checkNumber(t, "the error of another product", p.ErrorOf(&other, i, j, c, d), otherValue.Sub(otherValue, want))
			checkNumber(t, "the error", err, want.Sub(wide(d), want))
		}
	}
}

func TestInfinitiesFollowIEEE754(t *testing.T) {
	inf, nan := math.Inf(1), math.NaN()
	for _, c := range []struct {
		a, b    []float64
		c, want float64
	}{
		{[]float64{inf, 1e300}, []float64{2, -1e300}, 0, inf},
		{[]float64{1, 1}, []float64{-inf, 1}, 0, -inf},
		{[]float64{inf, 1}, []float64{0, 1}, 0, nan},
		{[]float64{inf, 1}, []float64{1, -inf}, 0, nan},
		{[]float64{1, 1}, []float64{1, 1}, -inf, -inf},
		{[]float64{1, nan}, []float64{1, 0}, 0, nan},
	} {
		a, b := twin.NewMatrix(mma.FP64, 1, 2), twin.NewMatrix(mma.FP64, 1, 2)
		a.SetFloats(0, 0, c.a)
		b.SetFloats(0, 0, c.b)
		var p Product
		if err := p.Compute(t.Context(), a, transpose(b), Scales{}); err != nil {
			t.Fatal(err)
		}
		if got, _ := p.At(0, 0, c.c, 0); got.Float() != c.want && (!math.IsNaN(got.Float()) || !math.IsNaN(c.want)) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
