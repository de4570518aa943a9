package gemm

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// How many elements tell something about their format, and how many are looked at.
const (
	fewestSamples = 64
	mostSamples   = 4096
)

// doubt says why untyped elements are likely to be of another format than they were read as, if they are.
func (a *array) doubt() string {
	const typed = "; a .safetensors file would say which it is"
	isVoid := a.Type.kind == void
	switch {
	case a.source != a.format || a.Type.packed:
		return ""
	case isVoid && a.source == mma.FP16:
		return "ml_dtypes saves bfloat16 so, and NumPy saves fp16 as float16: use bf16 for it, or save it with .astype('float16')"
	case isVoid && a.source == mma.E5M2:
		return "ml_dtypes saves its other 8-bit types so, and never float8_e5m2: it is likely e4m3" + typed
	case a.kept.Len() < fewestSamples || width(a.source) > 2:
		return ""
	}
	v, all, patterns := newView(a), vector(a.source, a.data), make([]uint64, min(a.kept.Len(), mostSamples))
	for i := range patterns {
		patterns[i] = all.At(0, v.offset(a.index(i*a.kept.Len()/len(patterns))))
	}
	if other := likelier(a.source, patterns); other != "" {
		return fmt.Sprintf("its values look like %s%s", other, typed)
	}
	return ""
}

// likelier names a format as which the patterns look more like real data.
func likelier(f mma.Format, patterns []uint64) string {
	nans := func(f mma.Format) (n int) {
		for _, p := range patterns {
			if class := f.Decode(p).Class; class == mma.NaN || class == mma.Inf {
				n++
			}
		}
		return n
	}
	// The middle half of real data spans about two binades. The other 16-bit format stretches or shrinks that eightfold.
	natural := func(f mma.Format) bool {
		s := spread(f, patterns)
		return s > 1.25 && s < 2.6 && nans(f) == 0
	}
	switch top := slices.Max(patterns); {
	case f == mma.FP16 && natural(mma.BF16):
		return "bf16"
	case f == mma.BF16 && natural(mma.FP16):
		return "fp16"
	case width(f) > 1:
	case top >= 1<<3 && top < 1<<4 && f != mma.E2M1:
		return "e2m1, since none uses more than 4 bits"
	case top >= 1<<5 && top < 1<<6 && f.Bits() == 8:
		return "e3m2 or e2m3, since none uses more than 6 bits"
	case f.Bits() == 8 && nans(f) > 1:
		for _, other := range []mma.Format{mma.E4M3, mma.E5M2, mma.E4M3FNUZ} {
			if nans(other) == 0 {
				return fmt.Sprintf("%v, in which none is infinite or NaN", other)
			}
		}
	}
	return ""
}

// spread is the number of binades between the quartiles of the magnitudes that are finite and not zero.
func spread(f mma.Format, patterns []uint64) float64 {
	var sizes []float64
	for _, p := range patterns {
		if x := math.Abs(f.Float(p)); x > 0 && finite(x) {
			sizes = append(sizes, x)
		}
	}
	if len(sizes) < fewestSamples {
		return 0
	}
	slices.Sort(sizes)
	return math.Log2(sizes[3*len(sizes)/4] / sizes[len(sizes)/4])
}
