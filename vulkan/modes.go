package vulkan

import (
	"embed"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

//go:embed shaders/spirv/*.spv
var modules embed.FS

// module returns the SPIR-V of a shader, "dot" or "time", for an op's formats. It is nil if there is none.
func module(shader string, op mma.Op) []byte {
	spirv, _ := modules.ReadFile(fmt.Sprintf("shaders/spirv/%s_%v_%v_%v.spv", shader, op.In, op.B(), op.Out))
	return spirv
}

// Unavailable is a mode that the driver lists, and tcprobe does not run.
type Unavailable struct {
	mma.Op
	Reason string
}

// maxSide bounds M and N, so that the tiles of a timed launch fit their buffer.
const maxSide = 128

// offer sorts what a driver lists into the tiles that run, the modes that do not, and the names of what is no mode.
// The first tile is the plainest: fp16 to fp32 if there is one.
func offer(p driver.Properties) (tiles []tile, unavailable []Unavailable, others []string) {
	for _, s := range p.Shapes {
		t, ok := tileOf(s)
		switch reason := whyNot(p, s, t); {
		case !ok:
			name := s.A.String() + "→" + s.D.String()
			if s.A != s.B {
				name = s.A.String() + "x" + s.B.String() + "→" + s.D.String()
			}
			if !slices.Contains(others, name) {
				others = append(others, name)
			}
		case reason == "" && !slices.Contains(tiles, t):
			tiles = append(tiles, t)
		case reason != "" && !slices.ContainsFunc(unavailable, func(u Unavailable) bool { return u.Op == t.Op }):
			unavailable = append(unavailable, Unavailable{t.Op, reason})
		}
	}
	// A saturating form of a mode that runs is no further mode.
	unavailable = slices.DeleteFunc(unavailable, func(u Unavailable) bool {
		return slices.ContainsFunc(tiles, func(t tile) bool { return t.Op == u.Op })
	})
	order := []mma.Format{0, mma.FP32, mma.FP16, mma.BF16, mma.E4M3, mma.E5M2}
	rank := func(t tile) []int {
		return []int{slices.Index(order, t.InB), slices.Index(order, t.In), slices.Index(order, t.Out), -t.K, -t.m, -t.n}
	}
	slices.SortFunc(tiles, func(x, y tile) int { return slices.Compare(rank(x), rank(y)) })
	return tiles, unavailable, others
}

// tileOf reports whether tcprobe can name a shape as a mode.
func tileOf(s driver.Shape) (tile, bool) {
	format := func(t driver.Type) mma.Format {
		f, _ := mma.ParseFormat(t.String())
		return f
	}
	t := tile{m: s.M, n: s.N}
	t.Mode = mma.Mode{Instruction: fmt.Sprintf("coopmat.m%dn%dk%d", s.M, s.N, s.K), In: format(s.A), Out: format(s.D), K: s.K}
	if s.B != s.A {
		t.InB = format(s.B)
	}
	return t, format(s.B) != 0 && t.Validate() == nil
}

func whyNot(p driver.Properties, s driver.Shape, t tile) string {
	switch {
	case s.Scope != driver.ScopeSubgroup:
		return "is not computed by one subgroup, as tcprobe's shader needs"
	case s.Saturating:
		return "is offered only with saturating sums, which tcprobe does not model"
	case s.C != s.D:
		return fmt.Sprintf("takes a c of %v, and tcprobe needs c and d in one format", s.C)
	case module("dot", t.Op) == nil:
		return "has no shader in tcprobe, which runs fp16 and bf16 to themselves or fp32, and fp8 to fp16 or fp32"
	case min(s.M, s.N) < 1 || max(s.M, s.N) > maxSide:
		return fmt.Sprintf("has a side outside tcprobe's limits of 1 to %d", maxSide)
	case t.In == mma.BF16 && !p.BF16:
		return "is listed, but the driver lacks the feature shaderBFloat16CooperativeMatrix"
	case t.In.Bits() == 8 && !p.FP8:
		return "is listed, but the driver lacks the feature shaderFloat8CooperativeMatrix or storageBuffer8BitAccess"
	}
	return ""
}
