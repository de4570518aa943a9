package ptx

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// sharedBase is the first address of a block's variables. As on the hardware, it is not 0.
const sharedBase = 1024

// sharedMemory is seen by two proxies. What a warp stores reaches the asynchronous one, by which tensor cores read,
// only through that warp's fence and then a barrier.
type sharedMemory struct{ generic, async []byte }

func newSharedMemory(end uint64) sharedMemory {
	return sharedMemory{bytes.Repeat([]byte{0x5a}, int(end)), bytes.Repeat([]byte{0x5a}, int(end))}
}

func within(memory []byte, address uint64, size int) ([]byte, error) {
	switch {
	case address%uint64(size) != 0:
		return nil, fmt.Errorf("%w %#x in shared memory", ErrMisaligned, address)
	case address < sharedBase || address+uint64(size) > uint64(len(memory)):
		return nil, fmt.Errorf("%w %#x in shared memory", ErrAddress, address)
	}
	return memory[address:][:size], nil
}

// sharedStores holds the ranges that a warp has stored and the asynchronous proxy has not yet seen.
type sharedStores struct {
	ranges [][2]uint64
	fenced int // how many of them
}

func (s *sharedStores) note(address uint64, size int) {
	s.ranges = append(s.ranges, [2]uint64{address, address + uint64(size)})
}

func (s *sharedStores) fence() { s.fenced = len(s.ranges) }

func (s *sharedStores) publish(m *sharedMemory) {
	for _, r := range s.ranges[:s.fenced] {
		copy(m.async[r[0]:r[1]], m.generic[r[0]:])
	}
	s.ranges, s.fenced = s.ranges[s.fenced:], 0
}

var variable = regexp.MustCompile(`^(\w+)\[(\d{1,5})\]$`)

// declareShared gives a variable no better alignment than it asks for.
func (s *instruction) declareShared() {
	s.expect(".align")
	alignment, _ := strconv.ParseUint(s.next(), 10, 12)
	s.expect(".b8")
	parts := variable.FindStringSubmatch(s.next())
	if parts == nil || alignment == 0 {
		s.fail("unknown kind of variable")
		return
	}
	size, _ := strconv.ParseUint(parts[2], 10, 64)
	address := (max(s.module.sharedEnd, sharedBase)+alignment-1)/alignment*alignment | alignment
	if s.module.variables[parts[1]], s.module.sharedEnd = address, address+size; s.module.sharedEnd > 48<<10 {
		s.fail("too much shared memory")
	}
}

// matrix reads the lines of an operand, from the first on, through a descriptor of section 9.7.15.5.1.2 or
// 9.7.16.4.1 whose upper bits must be as given. The matrix is K-major with no swizzle:
// ((8,m),(T,2k)):((1T,SBO),(1,LBO)), with T elements in 16 bytes, which are packed from the lowest bit up.
func (m sharedMemory) matrix(descriptor, upper uint64, e element, first, count, k int) ([]line, error) {
	const field = 1<<14 - 1
	if descriptor&^(field|field<<16|field<<32) != upper {
		return nil, errors.New("a matrix descriptor has a swizzle, a base offset, the wrong version or reserved bits")
	}
	start, leading, stride := descriptor&field<<4, descriptor>>16&field<<4, descriptor>>32&field<<4
	t, width := 128/e.bits, e.format.Bits()
	lines, all := make([]line, count), make([]uint64, count*k)
	for i := range lines {
		row := uint64(first + i)
		lines[i].values = all[i*k:][:k]
		for chunk := range k / t {
			cell, err := within(m.async, start+row%8*16+row/8*stride+uint64(chunk)*leading, 16)
			if err != nil {
				return nil, err
			}
			for j := range t {
				bit := j * width
				lines[i].values[chunk*t+j] = read(cell[bit/8:(bit+width+7)/8]) >> (bit % 8) & mask(width)
			}
		}
	}
	return lines, nil
}
