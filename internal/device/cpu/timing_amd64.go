package cpu

import (
	syscpu "golang.org/x/sys/cpu"

	"github.com/tcprobe/tcprobe/mma"
)

// fullTiles shapes four accumulators, a and b as 16 rows of 64 bytes.
//
//nolint:unused // the assembly reads it
var fullTiles = tileConfig{palette: 1, rowBytes: [16]uint16{64, 64, 64, 64, 64, 64}, rows: [16]uint8{16, 16, 16, 16, 16, 16}}

func spinnerOf(mode mma.Mode) (spinner, bool) {
	const accumulators = 12 // enough to fill two pipes whose latency is six clocks
	switch wide := syscpu.X86.HasAVX512F; {
	case mode == fp32FMA && wide:
		return spinner{all: allZ32, one: oneZ32, accumulators: accumulators, results: 16}, true
	case mode == fp64FMA && wide:
		return spinner{all: allZ64, one: oneZ64, accumulators: accumulators, results: 8}, true
	case mode == fp32FMA:
		return spinner{all: allY32, one: oneY32, accumulators: accumulators, results: 8}, true
	case mode == fp64FMA:
		return spinner{all: allY64, one: oneY64, accumulators: accumulators, results: 4}, true
	case mode.Instruction == "vdpbf16ps":
		return spinner{all: allDot, one: oneDotStep, accumulators: accumulators, results: 16}, true
	case mode.Instruction == "tdpbf16ps":
		return spinner{all: allTilesBF16, one: oneTileBF16, accumulators: 4, results: 256, side: 16, pairs: true}, true
	case mode.Instruction == "tdpfp16ps":
		return spinner{all: allTilesFP16, one: oneTileFP16, accumulators: 4, results: 256, side: 16, pairs: true}, true
	}
	return spinner{}, false
}

func allZ32(r *registers, steps int)
func oneZ32(r *registers, steps int)
func allZ64(r *registers, steps int)
func oneZ64(r *registers, steps int)
func allY32(r *registers, steps int)
func oneY32(r *registers, steps int)
func allY64(r *registers, steps int)
func oneY64(r *registers, steps int)
func allDot(r *registers, steps int)
func oneDotStep(r *registers, steps int)
func allTilesBF16(r *registers, steps int)
func oneTileBF16(r *registers, steps int)
func allTilesFP16(r *registers, steps int)
func oneTileFP16(r *registers, steps int)
