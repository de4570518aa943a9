package feature

import (
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// groupSize counts the products whose sum is passed on without being rounded.
var groupSize = stageRow("group_size", "Products in an unrounded group", "the sum of each group goes to its block without being rounded",
	func(m twin.Model) any {
		if r := m.Staged(); m.Order.Uses()[1][0] && r.Group.Result.Bits == 0 {
			return shape.Describe(m.Order).Size
		}
		return nil
	},
	func(s *reader) []rival {
		return []rival{s.reordered(func(o twin.Order) twin.Order { return o }, "no groups").of(s.Twin)}
	})
