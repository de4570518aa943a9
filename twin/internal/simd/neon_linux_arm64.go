package simd

import "encoding/binary"

var neon = Set{
	Name: "NEON", bytes: 16, registers: 32, HalfFollowsMode: true, transpose: transposePlainly(4),
	assembler: func(wide bool) assembler { return &arm{wide: wide} },
}

// arm writes A64 instructions. It takes the arrays in X0 to X3 and the number of turns in X4, and changes X5.
type arm struct {
	wide bool
	text []byte
}

// armOpcodes gives each operation for lanes of 32 bits, and of 64.
var armOpcodes = [...][2]uint32{
	Add:           {0x4e20d400, 0x4e60d400},
	Mul:           {0x6e20dc00, 0x6e60dc00},
	Sub:           {0x4ea0d400, 0x4ee0d400},
	Min:           {0x4ea0f400, 0x4ee0f400},
	Max:           {0x4e20f400, 0x4e60f400},
	And:           {0x4e201c00, 0x4e201c00},
	AndNot:        {0x4e601c00, 0x4e601c00}, // BIC, whose operands come the other way round
	Or:            {0x4ea01c00, 0x4ea01c00},
	Xor:           {0x6e201c00, 0x6e201c00},
	AddInt:        {0x4ea08400, 0x4ee08400},
	SubInt:        {0x6ea08400, 0x6ee08400},
	MinInt:        {0x4ea06c00, 0x4ea06c00},
	MaxInt:        {0x4ea06400, 0x4ea06400},
	MaxPart:       {0x6e206400, 0x6e606400},
	SubPart:       {0x6e202c00, 0x6e602c00},
	NotEqual:      {0x6ea0d400, 0x6ee0d400}, // FABD
	Less:          {0x6ea0e400, 0x6ee0e400}, // FCMGT, likewise
	fma:           {0x4e20cc00, 0x4e60cc00},
	ShiftSignedBy: {0x4ea04400}, // SSHL, which shifts right by a negative count
	ShiftLeft:     {0x4f005400, 0x4f005400},
	ShiftRight:    {0x6f000400, 0x6f000400},
	ShiftSigned:   {0x4f000400},
	Round:         {0x4e218800, 0x4e618800},
	ToInt:         {0x4ea1b800},
	ToFloat:       {0x4e21d800},
	Half:          {0x0e216800}, // FCVTN
}

// armRoundings turns FRINTN into the instruction for each rule.
var armRoundings = [...]uint32{Down: 1 << 12, Up: 1 << 23, TowardZero: 1<<23 | 1<<12}

func (x *arm) word(code uint32, dst, a, b int) {
	x.text = binary.LittleEndian.AppendUint32(x.text, code|uint32(dst|a<<5|b<<16))
}

func (x *arm) pick(narrow, wide uint32) uint32 {
	if x.wide {
		return wide
	}
	return narrow
}

// add sets one general register to another plus a number below 2^24.
func (x *arm) add(dst, src, n int) {
	if n >= 1<<12 {
		x.word(0x91400000|uint32(n>>12)<<10, dst, src, 0)
		src = dst
	}
	x.word(0x91000000|uint32(n&0xfff)<<10, dst, src, 0)
}

const armAddress = 5

func (x *arm) access(code uint32, register int, p place) {
	if p.offset%16 != 0 || p.offset >= 16<<12 {
		x.add(armAddress, int(p.array), p.offset)
		p = place{armAddress, 0}
	}
	x.word(code|uint32(p.offset/16)<<10, register, int(p.array), 0)
}

func (x *arm) store(to place, src int) { x.access(0x3d800000, src, to) }
func (x *arm) move(dst, src int)       { x.word(armOpcodes[Or][0], dst, src, src) }

func (x *arm) load(op Op, dst int, from place) {
	if op == load {
		x.access(0x3dc00000, dst, from)
		return
	}
	x.add(armAddress, int(from.array), from.offset)
	switch op {
	case broadcast:
		x.word(x.pick(0x4d40c800, 0x4d40cc00), dst, armAddress, 0) // LD1R
		return
	case loadBytes:
		x.word(0xbd400000, dst, armAddress, 0) // LDR of 32 bits
		x.word(0x2f08a400, dst, dst, 0)        // UXTL
	default:
		x.word(0xfd400000, dst, armAddress, 0) // LDR of 64 bits
	}
	x.word(0x2f10a400, dst, dst, 0) // UXTL
}

func (x *arm) do(op Op, dst, a, b int, _ place, number int) {
	bits := int(x.pick(32, 64))
	switch code := x.pick(armOpcodes[op][0], armOpcodes[op][1]); op {
	case AndNot, Less:
		x.word(code, dst, b, a)
	case NotEqual:
		x.word(code, dst, a, b)
		x.word(x.pick(0x4ea0c800, 0x4ee0c800), dst, dst, 0) // FCMGT with zero
	case ShiftSignedBy:
		const negate = 0x6ea0b800
		x.word(negate, b, b, 0)
		if x.word(code, dst, a, b); dst != b {
			x.word(negate, b, b, 0)
		}
	case ShiftLeft:
		x.word(code, dst, a, bits+number)
	case ShiftRight, ShiftSigned:
		x.word(code, dst, a, 2*bits-number)
	case Round:
		x.word(code|armRoundings[number], dst, a, 0)
	case ToInt, ToFloat:
		x.word(code, dst, a, 0)
	case Half:
		x.word(code, dst, a, 0)
		x.word(0x0e217800, dst, dst, 0) // FCVTL
	default:
		x.word(code, dst, a, b)
	}
}

func (x *arm) loop(steps [Notes]int) (text []byte, count int) {
	for array, step := range steps {
		x.add(array, array, step)
	}
	x.word(0xf1000400, 4, 4, 0)                                  // SUBS
	x.word(0x54000040, 0, 0, 0)                                  // B.EQ over the next
	x.word(0x14000000|uint32(-len(x.text)/4)&(1<<26-1), 0, 0, 0) // B
	x.word(0xd65f03c0, 0, 0, 0)                                  // RET
	return x.text, len(x.text)/4 - 1
}
