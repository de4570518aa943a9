// Package gemm multiplies arrays in memory, bit for bit as a device would, and measures the error.
//
// [Open] a device, choose a [Twin] of it, and call [Twin.Multiply]. Shapes follow NumPy's A @ B + C. An operand that
// is already in the instruction's format is read in place, whatever its strides; any other is rounded, with a warning.
// [Options] holds the rest of what "tcprobe gemm" offers, and messages name each option by its flag.
//
// A twin is one instruction. A [twin.Plan] says how a library call cuts k among such instructions, and what follows.
// Everything here may be used from several goroutines at once.
package gemm
