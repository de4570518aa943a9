package kernel

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// warp is wmma and every kind of mma: one warp multiplies what its registers hold.
type warp struct {
	accumulators
	a, b   fragment
	opcode string
	more   string // the operands after C
}

func (f *warp) open(s *source) {
	f.a, f.b = s.load("A", s.A, s.In), s.load("B", s.Layouts.B, s.Op.B())
	types := s.types() + "." + typeName(s.Out)
	if s.Mode.Family() == "wmma" {
		if s.In == mma.FP16 {
			types = typeName(s.Out) + "." + typeName(s.Out) // fp16 operands go unnamed
		}
		f.opcode = "wmma.mma.sync.aligned.row.col." + s.shape(s.N) + "." + types
		return
	}
	f.opcode = "mma"
	if s.Sparse != 0 {
		if f.opcode += ".sp"; s.build.PTX >= orderedMetadata {
			f.opcode += "::ordered_metadata"
		}
		f.more = fmt.Sprintf(", %s, 0", s.load("E", s.E, mma.FP32).at(0))
	}
	f.opcode += ".sync.aligned." + s.shape(s.N) + ".row.col."
	if s.Kind != "" {
		f.opcode += "kind::" + s.Kind + "."
	}
	if s.Scale != 0 {
		types = fmt.Sprintf("block_scale.scale_vec::%dX.%s.%v", s.Scales(), types, s.Scale)
		f.more += fmt.Sprintf(", %s, {0, 0}, %s, {0, 0}", s.load("SA", s.SA, mma.FP32).at(0), s.load("SB", s.SB, mma.FP32).at(0))
	}
	f.opcode += types
}

// start leaves the C of a single instruction in its own registers. Where D has the same ones, driver 550 compiles an fp8
// mma on Hopper to 2AB.
func (f *warp) start(s *source, set func(int, fragment)) {
	if s.once {
		set = func(int, fragment) {}
	}
	f.accumulators.start(s, set)
}

func (f *warp) multiply(s *source, times int) {
	for range times {
		f.finish(s, func(d fragment) {
			c := d
			if s.once {
				c = s.c
			}
			s.do("%s %v, %v, %v, %v%s", f.opcode, d, f.a, f.b, c, f.more)
		})
	}
}

func (s *source) loadWMMA(matrix string, l Layout, f mma.Format, count, bits int) fragment {
	if f == mma.FP16 && matrix != "c" {
		count *= 2 // these fragments have room for each element twice
	}
	order := "row"
	if matrix == "b" {
		order = "col"
	}
	r := s.fragment(matrix, count, bits)
	s.address(strings.ToUpper(matrix), "group", l.Bytes)
	s.do("wmma.load.%s.sync.aligned.%s.%s.global.%s %v, [%%address], %d", matrix, order, s.shape(s.N), typeName(f), r, l.Length)
	return r
}
