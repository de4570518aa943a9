package cpu

import "github.com/tcprobe/tcprobe/mma"

func spinnerOf(mode mma.Mode) (spinner, bool) {
	const accumulators = 16 // enough to fill four pipes whose latency is four clocks
	switch {
	case mode == fp32FMA:
		return spinner{all: all32, one: one32, accumulators: accumulators, results: 4}, true
	case mode == fp64FMA:
		return spinner{all: all64, one: one64, accumulators: accumulators, results: 2}, true
	case mode.Instruction == "bfdot":
		return spinner{all: allDot, one: oneDot, accumulators: accumulators, results: 4}, true
	case mode.Instruction == "bfmmla":
		return spinner{all: allMatrix, one: oneMatrix, accumulators: accumulators, results: 4, side: 2}, true
	}
	return spinner{}, false
}

func all32(r *registers, steps int)
func one32(r *registers, steps int)
func all64(r *registers, steps int)
func one64(r *registers, steps int)
func allDot(r *registers, steps int)
func oneDot(r *registers, steps int)
func allMatrix(r *registers, steps int)
func oneMatrix(r *registers, steps int)
