package kernel

import (
	"fmt"
	"math"
)

// Build is the lowest PTX version and target that can express a kernel for some cards.
type Build struct {
	PTX int // times ten
	SM  int // compute capability, times ten
	// Suffix is "" if the text runs on every later card, "a" if only on SM itself, and "f" if on SM's family.
	Suffix string
}

// releases gives, for each PTX version in the table, the first CUDA release that compiles it, as the driver numbers
// them, and the first driver branch with that release.
var releases = map[int]struct{ cuda, driver int }{
	63: {10000, 410},
	64: {10010, 418},
	65: {10020, 440},
	70: {11000, 450},
	71: {11010, 455},
	78: {11080, 520},
	80: {12000, 525},
	84: {12040, 550},
	85: {12050, 555},
	86: {12070, 565},
	87: {12080, 570},
	88: {12090, 575},
	90: {13000, 580},
	91: {13010, 590},
}

// Choose returns the build for a card of compute capability sm whose driver reports the given CUDA version, or
// else the reason why there is none.
func (k Kernel) Choose(sm, cuda int) (b Build, reason string) {
	oldest := math.MaxInt
	for _, b = range k.Builds {
		switch first := releases[b.PTX]; {
		case !b.Fits(sm):
		case !k.Written():
			return b, "has no kernel in tcprobe, and may add differently from the instructions that were probed"
		case cuda < first.cuda:
			oldest = min(oldest, first.driver)
		default:
			return b, ""
		}
	}
	if oldest != math.MaxInt {
		return b, fmt.Sprintf("needs driver %d", oldest)
	}
	switch first := k.Builds[0]; {
	case first.Suffix == "":
		reason = fmt.Sprintf("%d.%d", b.SM/10, b.SM%10)
	case b.SM/10 != first.SM/10:
		reason = fmt.Sprintf("%d.x or %d.x", first.SM/10, b.SM/10)
	case b.Suffix == "f":
		reason = fmt.Sprintf("%d.x", b.SM/10)
	case b.SM != first.SM:
		reason = fmt.Sprintf("%d.%d or %d.%d", first.SM/10, first.SM%10, b.SM/10, b.SM%10)
	default:
		reason = fmt.Sprintf("%d.%d exactly", b.SM/10, b.SM%10)
	}
	return b, "needs compute capability " + reason
}

// Exists reports whether a card of compute capability sm has the instruction.
func (k Kernel) Exists(sm int) bool {
	for _, b := range k.Builds {
		if b.Fits(sm) {
			return true
		}
	}
	return false
}

// Fits reports whether a driver can compile the build for a card of compute capability sm.
func (b Build) Fits(sm int) bool {
	switch b.Suffix {
	case "a":
		return sm == b.SM
	case "f":
		return sm >= b.SM && sm/10 == b.SM/10
	}
	return sm >= b.SM
}

// Target is the build's name for its architecture, such as "sm_120a".
func (b Build) Target() string { return fmt.Sprintf("sm_%d%s", b.SM, b.Suffix) }
