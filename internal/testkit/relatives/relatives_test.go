package relatives_test

import (
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/relatives"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// near draws patterns around one, of either sign, with zeros among them.
func near(r *rand.Rand, f mma.Format, n int) []uint64 {
	patterns := make([]uint64, n)
	centre, spread, zeros := r.Uint64N(f.SignBit()), 1+r.Uint64N(f.SignBit())>>r.IntN(6), r.IntN(3)*n
	if r.IntN(3) == 0 {
		centre, spread = 0, spread>>r.IntN(f.Bits())+1
	}
	for i := range patterns {
		if r.IntN(2*n+1) >= zeros {
			patterns[i] = (centre+r.Uint64N(spread))%f.SignBit() | r.Uint64N(2)*f.SignBit()
		}
	}
	return patterns
}

func TestTheTwinsOfCDNA3And4FollowTheirDescriptions(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, id := range []string{"mi300x", "mi350x"} {
		gpu, _ := twin.Lookup(id)
		for _, e := range gpu.All() {
			op := e.Op()
			u := relatives.Unit{Family: "cdna3", Op: op, Step: min(128/op.In.Bits(), op.K), Places: 24, CPlaces: 24, SumPlaces: 32, FirstPlaces: 31}
			switch u.Group = u.Step; {
			case op.In == mma.FP32 || op.In == mma.FP64 || id == "mi300x" && op.InB != 0:
				continue
			case op.In.Bits() > 8:
			case id == "mi300x":
				u.Group = 8
			default:
				if u.Family, u.Group, u.Places, u.Step = "cdna4", 8, 13, 32; max(op.In.Bits(), op.B().Bits()) == 8 {
					u.Step = 16
				}
			}
			var batch mma.ScaledBatch
			for range 8000 / op.K {
				v := mma.ScaledVector{Vector: mma.Vector{A: near(r, op.In, op.K), B: near(r, op.B(), op.K), C: near(r, op.Out, 1)[0]}}
				for centre := r.Uint64N(256); len(v.SA) < op.Scales(); {
					v.SA, v.SB = append(v.SA, (centre+r.Uint64N(12))%256), append(v.SB, (centre+r.Uint64N(12))%256)
				}
				batch.Append(op, v)
			}
			want, err := u.RunOp(t.Context(), op, batch)
			if err != nil {
				t.Fatal(err)
			}
			for i := range want {
				if got := e.Model.DotScaled(batch.Vector(i)); got != want[i] {
					t.Fatalf("sim:%s %v on %#x gives %#x, and its description %#x", id, op, batch.Vector(i), got, want[i])
				}
			}
		}
	}
}
