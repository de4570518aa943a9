package simd

// Doubled returns a set whose vectors are pairs of this one's. With it, tests try the shapes of AVX-512 on a processor
// that has only AVX2, and make the allocator spill often.
func (s *Set) Doubled() *Set {
	d := *s
	d.Name, d.bytes, d.registers = s.Name+" doubled", 2*s.bytes, s.registers/2
	d.transpose = transposePlainly(d.bytes / 4)
	d.assembler = func(wide bool) assembler { return doubled{s.assembler(wide), s.bytes} }
	return &d
}

type doubled struct {
	assembler
	bytes int
}

func (d doubled) half(p place, h int) place { return place{p.array, p.offset + h*d.bytes} }

func (d doubled) load(op Op, dst int, from place) {
	for h := range 2 {
		d.assembler.load(op, 2*dst+h, place{from.array, from.offset + h*op.reach(d.bytes, 0)})
	}
}

func (d doubled) store(to place, src int) {
	for h := range 2 {
		d.assembler.store(d.half(to, h), 2*src+h)
	}
}

func (d doubled) move(dst, src int) {
	for h := range 2 {
		d.assembler.move(2*dst+h, 2*src+h)
	}
}

func (d doubled) do(op Op, dst, a, b int, memory place, number int) {
	for h := range 2 {
		d.assembler.do(op, 2*dst+h, 2*a+h, max(2*b+h, inMemory), d.half(memory, h), number)
	}
}
