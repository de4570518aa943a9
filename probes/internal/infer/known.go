package infer

import (
	"context"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// KnownOp names an instruction of a GPU in the catalogue of twins.
type KnownOp struct{ GPU, Instruction string }

// knownTwin is a model that instructions of the catalogue share.
type knownTwin struct {
	model twin.Model
	names []KnownOp
	fits  bool
}

// known runs the rows on each model of the catalogue that has their formats. Those of the rows' own length come first.
func (r *Recording) known(ctx context.Context) (known []knownTwin) {
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.All() {
			variant := e.Model.Variant
			if r.op.Scales() == 1 && variant.ScaleBlock > r.op.K { // a short row fills only part of a block
				variant.ScaleBlock = r.op.ScaleBlock
			}
			if e.Mode.In != r.op.In || e.Mode.Out != r.op.Out || variant != r.op.Variant || ctx.Err() != nil {
				continue
			}
			at := slices.IndexFunc(known, func(x knownTwin) bool { return x.model.Equal(e.Model) })
			if at < 0 {
				at, known = len(known), append(known, knownTwin{model: e.Model, fits: r.misses(e.Model, 1) == nil})
			}
			known[at].names = append(known[at].names, KnownOp{gpu.ID, e.Mode.Instruction})
		}
	}
	distance := func(x knownTwin) int { return max(x.model.K()-r.op.K, r.op.K-x.model.K()) }
	slices.SortStableFunc(known, func(x, y knownTwin) int { return distance(x) - distance(y) })
	return known
}
