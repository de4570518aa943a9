package cpu

import (
	syscpu "golang.org/x/sys/cpu"

	"github.com/tcprobe/tcprobe/mma"
)

// amxK is the number of 16-bit operands in a full row of a tile.
const amxK = 32

// amxTileData is the number by which the processor and the operating system know the tile registers.
const amxTileData = 18

// tileConfig is the 64-byte operand of LDTILECFG.
type tileConfig struct {
	palette  uint8
	_        [15]uint8
	rowBytes [16]uint16
	rows     [16]uint8
}

// oneDot shapes three tiles for a single dot product. Tile 0 is c and d. Tile 1 is a, as one row. Tile 2 is b, as
// one column: each of its rows holds a pair of operands, so in memory it looks just like a.
var oneDot = tileConfig{
	palette:  1,
	rowBytes: [16]uint16{4, 2 * amxK, 4},
	rows:     [16]uint8{1, 1, amxK / 2},
}

//go:noescape
func tdpbf16ps(d []uint64, a, b []uint16)

//go:noescape
func tdpfp16ps(d []uint64, a, b []uint16)

func amxInstructions() []instruction {
	if !syscpu.X86.HasAMXTile {
		return nil
	}
	refusal := requestAMX()
	var list []instruction
	if syscpu.X86.HasAMXBF16 {
		mode := mma.Mode{Instruction: "tdpbf16ps", In: mma.BF16, Out: mma.FP32, K: amxK}
		list = append(list, instruction{mode, packed(tdpbf16ps), refusal})
	}
	const hasAMXFP16 = 1 << 21
	subleaves, _, _, _ := cpuid(7, 0)
	if features, _, _, _ := cpuid(7, 1); subleaves >= 1 && features&hasAMXFP16 != 0 {
		mode := mma.Mode{Instruction: "tdpfp16ps", In: mma.FP16, Out: mma.FP32, K: amxK}
		list = append(list, instruction{mode, packed(tdpfp16ps), refusal})
	}
	return list
}
