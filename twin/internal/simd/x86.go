package simd

import "encoding/binary"

// x86 writes each instruction with a VEX prefix, or with an EVEX one. It takes the arrays in DI, SI, DX and BX, and
// the number of turns in CX.
type x86 struct {
	wide, evex bool
	text       []byte
	count      int
}

var x86Arrays = [...]int{Sums: 7, Left: 6, Right: 2, Notes: 3}

// opcode is the last byte of an opcode, with the flags below.
type opcode uint16

// The fields of a prefix, by their names in Intel's manual.
const (
	p66   opcode = 1 << 8
	pF3   opcode = 2 << 8
	m0F38 opcode = 1 << 10
	m0F3A opcode = 2 << 10
	evexW opcode = 1 << 12
	vexW  opcode = 1 << 13

	pd = p66 | evexW
)

// x86Opcodes gives each operation for lanes of 32 bits, and of 64.
var x86Opcodes = [...][2]opcode{
	load:          {0x10, 0x10},
	store:         {0x11, 0x11},
	broadcast:     {p66 | m0F38 | 0x18, pd | m0F38 | 0x19},
	loadBytes:     {p66 | m0F38 | 0x31},
	loadPairs:     {p66 | m0F38 | 0x33},
	Add:           {0x58, pd | 0x58},
	Mul:           {0x59, pd | 0x59},
	Sub:           {0x5c, pd | 0x5c},
	Min:           {0x5d, pd | 0x5d},
	Max:           {0x5f, pd | 0x5f},
	And:           {0x54, pd | 0x54},
	AndNot:        {0x55, pd | 0x55},
	Or:            {0x56, pd | 0x56},
	Xor:           {0x57, pd | 0x57},
	AddInt:        {p66 | 0xfe, pd | 0xd4},
	SubInt:        {p66 | 0xfa, pd | 0xfb},
	MinInt:        {p66 | m0F38 | 0x39, p66 | m0F38 | 0x39},
	MaxInt:        {p66 | m0F38 | 0x3d, p66 | m0F38 | 0x3d},
	MaxPart:       {p66 | 0xde, p66 | m0F38 | 0x3e},
	SubPart:       {p66 | 0xd8, p66 | 0xd9},
	NotEqual:      {0xc2, pd | 0xc2},
	Less:          {0xc2, pd | 0xc2},
	fma:           {p66 | m0F38 | 0xb8, pd | vexW | m0F38 | 0xb8},
	ShiftSignedBy: {p66 | m0F38 | 0x46},
	ShiftLeft:     {p66 | 0x72, pd | 0x73},
	ShiftRight:    {p66 | 0x72, pd | 0x73},
	ShiftSigned:   {p66 | 0x72},
	Round:         {p66 | m0F3A | 0x08, pd | m0F3A | 0x09},
	ToInt:         {pF3 | 0x5b},
	ToFloat:       {0x5b},
	Half:          {p66 | m0F3A | 0x1d},
}

// x86Variants tells apart the operations that share an opcode: by a predicate, or by the field reg.
var x86Variants = map[Op]int{NotEqual: 0x0c, Less: 0x11, ShiftLeft: 6, ShiftRight: 2, ShiftSigned: 4}

func (x *x86) opcode(op Op) opcode {
	if x.wide {
		return x86Opcodes[op][1]
	}
	return x86Opcodes[op][0]
}

func (x *x86) load(op Op, dst int, from place) { x.encode(x.opcode(op), dst, 0, inMemory, from) }
func (x *x86) store(to place, src int)         { x.encode(x.opcode(store), src, 0, inMemory, to) }
func (x *x86) move(dst, src int)               { x.encode(x.opcode(load), dst, 0, src, place{}) }

func (x *x86) do(op Op, dst, a, b int, memory place, number int) {
	const (
		quiet    = 8 // a rounding raises no exception
		mask     = 1 // K1
		fromHalf = p66 | m0F38 | 0x13
		fromMask = pF3 | m0F38 | 0x38
	)
	switch code := x.opcode(op); op {
	case NotEqual, Less:
		if !x.evex {
			x.encode(code, dst, a, b, memory, byte(x86Variants[op]))
			break
		}
		x.encode(code, mask, a, b, memory, byte(x86Variants[op]))
		x.encode(fromMask|code&evexW, dst, 0, mask, memory)
	case ShiftLeft, ShiftRight, ShiftSigned:
		x.encode(code, x86Variants[op], dst, a, memory, byte(number))
	case Round:
		x.encode(code, dst, 0, a, memory, quiet|byte(number))
	case ToInt, ToFloat:
		x.encode(code, dst, 0, a, memory)
	case Half:
		x.encode(code, a, 0, dst, memory, NearestEven)
		x.encode(fromHalf, dst, 0, dst, memory)
	default:
		x.encode(code, dst, a, b, memory)
	}
}

// encode writes an instruction from the fields that the manual calls reg, vvvv and r/m.
func (x *x86) encode(code opcode, reg, vvvv, rm int, memory place, immediate ...byte) {
	const registerMode, shortMode, longMode = 0xc0, 0x40, 0x80
	mode := registerMode
	if rm == inMemory {
		// EVEX would scale a short offset by the size of the operand.
		if mode, rm = longMode, x86Arrays[memory.array]; !x.evex && memory.offset < 128 {
			mode = shortMode
		}
	}
	// The high bits of the registers are stored inverted.
	first := (reg&8<<4 | rm&16<<2 | rm&8<<2) ^ 0xe0 | int(code>>10&3+1)
	second := ^vvvv&15<<3 | int(code>>8&3)
	if x.evex {
		x.text = append(x.text, 0x62, byte(first|^reg&16), byte(second|4)|byte(code&evexW>>5), byte(0x40|^vvvv&16>>1))
	} else {
		x.text = append(x.text, 0xc4, byte(first), byte(second|4)|byte(code&vexW>>6))
	}
	x.text = append(x.text, byte(code), byte(mode|reg&7<<3|rm&7))
	switch mode {
	case shortMode:
		x.text = append(x.text, byte(memory.offset))
	case longMode:
		x.text = binary.LittleEndian.AppendUint32(x.text, uint32(memory.offset))
	}
	x.text = append(x.text, immediate...)
	x.count++
}

func (x *x86) loop(steps [Notes]int) (text []byte, count int) {
	text, count = x.text, x.count+2
	for array, step := range steps {
		if step != 0 {
			text = binary.LittleEndian.AppendUint32(append(text, 0x48, 0x81, byte(0xc0|x86Arrays[array])), uint32(step)) // add
			count++
		}
	}
	text = append(text, 0x48, 0xff, 0xc9, 0x0f, 0x85) // dec rcx; jnz
	text = binary.LittleEndian.AppendUint32(text, uint32(-len(text)-4))
	return append(text, 0xc3), count // ret
}
