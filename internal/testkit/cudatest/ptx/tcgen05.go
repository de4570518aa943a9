package ptx

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

var tensorOpcode = regexp.MustCompile(`^mma\.cta_group::1\.kind::(\w+)(?:\.block_scale\.(scale_vec::[124]X|block16|block32))?$`)

// tensorKinds gives each kind its k, and the types that the numbers in its instruction descriptor stand for.
var tensorKinds = map[string]struct {
	k     int
	types map[uint64]string
}{
	"tf32":     {8, map[uint64]string{2: "tf32"}},
	"f16":      {16, map[uint64]string{0: "f16", 1: "bf16"}},
	"f8f6f4":   {32, narrowTypes},
	"mxf8f6f4": {32, narrowTypes},
	"mxf4":     {64, map[uint64]string{1: "e2m1"}},
	"mxf4nvf4": {64, map[uint64]string{1: "e2m1"}},
}

var narrowTypes = map[uint64]string{0: "e4m3", 1: "e5m2", 3: "e2m3", 4: "e3m2", 5: "e2m1"}

// tensorProduct is a tcgen05.mma with 128 rows, as its instruction descriptor has it.
type tensorProduct struct {
	op   mma.Op
	a, b element
	n    int
}

// describe reads an instruction descriptor, by tables 42 to 44. It knows no sparsity, negation or transposition,
// and only the first place for scales.
func describe(kind string, scales int, descriptor uint64) (p tensorProduct, err error) {
	take := func(from, to int) uint64 {
		field := descriptor >> from & mask(to-from+1)
		descriptor ^= field << from
		return field
	}
	row := tensorKinds[kind]
	typeA, typeB, out := row.types[take(7, 9)], row.types[take(10, 12)], "f32"
	name, scale := fmt.Sprintf("tcgen05.m128n8k%d.", row.k), ""
	var m uint64
	if scales > 0 {
		name, m, scale = name+kind, take(27, 28)<<7, []string{"ue4m3", "ue8m0"}[take(23, 23)]
	} else {
		m, out = take(24, 28)<<4, []string{"f16", "f32", "", ""}[take(4, 5)]
	}
	if row.k < 32 {
		kind = ""
	}
	var class string
	p.a, p.b, class = inputs(kind, typeA, typeB)
	if p.n = int(take(17, 22)) << 3; descriptor != 0 || m != 128 || p.n < 8 || p.n > 256 || class == "" || !accumulates(typeA, out) ||
		scales > 0 && !slices.Contains(scalings, fmt.Sprint(kind, " ", scales, " ", scale)) {
		return p, errors.New("undefined result: the instruction descriptor does not suit the kind, or asks for more than the double knows")
	}
	if p.op = newOp(name, row.k, p.a, p.b, elements[out]); scales > 0 {
		p.op.ScaleBlock = row.k / scales
		p.op.Scale, err = mma.ParseScale(scale)
	}
	return p, err
}

func (s *instruction) tensorMultiply(name string) func(*warp) error {
	parts := tensorOpcode.FindStringSubmatch(name)
	if parts == nil || tensorKinds[parts[1]].k == 0 || strings.HasPrefix(parts[1], "mx") != (parts[2] != "") {
		s.fail("unknown form of tcgen05")
		return nil
	}
	kind, k := parts[1], tensorKinds[parts[1]].k
	scales := map[string]int{"scale_vec::1X": 1, "scale_vec::2X": 2, "scale_vec::4X": 4, "block16": k / 16, "block32": k / 32}[parts[2]]
	s.needs(86+max(plus(1, kind == "mxf4nvf4"), plus(2, strings.HasPrefix(parts[2], "block"))), 100)
	if s.module.Suffix == "f" && strings.HasPrefix(parts[2], "scale_vec") {
		s.fail("a family's target does not take scale_vec")
	}
	sources := []value{s.address(32), s.source(64), s.source(64), s.source(32)}
	if scales > 0 {
		sources = append(sources, s.address(32), s.address(32))
	}
	accumulate := s.source(1)
	return func(w *warp) error {
		lane := w.active.first()
		var given [6]uint64
		for i, source := range sources {
			given[i] = source(w, lane)
		}
		p, err := describe(kind, scales, given[3])
		keep := accumulate(w, lane) == 1
		for range w.active.all() { // each thread that gets here starts a whole product
			w.fifth.issued = append(w.fifth.issued, func() error { return p.run(w, given, keep) })
		}
		return errors.Join(err, w.alone(), w.use())
	}
}

// run takes the addresses and descriptors in the order of the instruction's operands.
func (p tensorProduct) run(w *warp, given [6]uint64, keep bool) error {
	const m, version = 128, 1 << 46
	cells, errD := w.tensor.rows(given[0], m, p.n)
	rows, errA := w.shared.matrix(given[1], version, p.a, 0, m, p.op.K)
	columns, errB := w.shared.matrix(given[2], version, p.b, 0, p.n, p.op.K)
	err := errors.Join(errD, errA, errB)
	if err == nil && p.op.Scale != 0 {
		err = errors.Join(w.tensor.scale(rows, given[4], p.op.Scales()), w.tensor.scale(columns, given[5], p.op.Scales()))
	}
	if err != nil {
		return err
	}
	used, sums := mask(p.op.Out.Bits()), slices.Collect(slices.Chunk(make([]uint64, m*p.n), p.n))
	for i := 0; keep && i < m; i++ {
		for j, cell := range cells[i] {
			sums[i][j] = uint64(cell) & used
		}
	}
	w.sm.Clock += w.Cycles
	err = w.accumulate(p.op, rows, columns, sums)
	for i, row := range cells {
		for j := range row {
			row[j] = uint32(sums[i][j] | (w.sm.Clock+uint64(j))<<16&^used) // a cell's spare half is anyone's guess
		}
	}
	return err
}

// scale gives line n the low bytes of lane n%32 in column n/32. Every quarter of the lanes must hold the same.
func (t *tensorMemory) scale(lines []line, address uint64, count int) error {
	cells, err := t.rows(address, 4*lanes, (len(lines)+lanes-1)/lanes)
	if err != nil {
		return err
	}
	for n := range lines {
		word := cells[n%lanes][n/lanes]
		for lane := n % lanes; lane < len(cells); lane += lanes {
			if cells[lane][n/lanes] != word {
				return errors.New("undefined result: the quarters of tensor memory hold different scales")
			}
		}
		lines[n].scales = lowBytes(uint64(word), count)
	}
	return nil
}
