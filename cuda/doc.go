// Package cuda runs dot products on the tensor cores of NVIDIA GPUs, from Volta on.
//
// [Devices] lists the GPUs, and [Device.Open] gives a [GPU], which is an mma.Unit. The package loads the driver at
// run time and has it compile the PTX that it writes, so neither building nor running needs the CUDA toolkit. It needs cgo,
// and Linux or Windows; any other build returns an error that says so.
//
// Every call is made in the calling process, where a driver can crash, hang, or stay broken after some errors.
// The tcprobe program therefore uses this package only in a short-lived child process.
//
// The package has been tested with NVIDIA's assembler, NVIDIA's headers and a test double of the driver. It has not
// yet run on a real GPU. On a machine that has one, run
//
//	go test -tags gpu ./cuda
//
// Exported names stay compatible across releases. The text of errors, reasons and notes may change.
package cuda
