package feature

import (
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// scaling says whether block scales apply to each product, or to the sum of a group.
var scaling = stageRow("scaling", "Scales apply to", "",
	func(m twin.Model) any {
		switch r := m.Staged(); {
		case m.Scale == 0:
			return nil
		case r.ScaleSums || r.Group.Exponent == twin.ExponentScales:
			return "group_sums"
		}
		return "products"
	},
	func(s *reader) []rival {
		unscaled := s.Twin
		unscaled.Scale, unscaled.ScaleBlock = 0, 0
		return []rival{
			{s.Twin, shape.InOrder(s.Twin, shape.Rounded(s.Twin)), "each product scaled and aligned by itself"}, {s.Twin, unscaled, "no scales"},
		}
	})
