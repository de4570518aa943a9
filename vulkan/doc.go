// Package vulkan runs dot products on the matrix units of AMD, Intel and NVIDIA GPUs, through the extension
// VK_KHR_cooperative_matrix.
//
// [Devices] lists the devices, and [Device.Open] gives a [GPU], which is an mma.OpUnit. The package loads Vulkan's
// loader at run time and embeds its shaders, so neither building nor running needs an SDK. It needs cgo, and Linux or
// Windows; any other build returns an error that says so.
//
// A driver may emulate the multiplication without saying so. [GPU.Check] tells what is known of that for each mode.
//
// Every call is made in the calling process, where a driver can crash or hang. The tcprobe program therefore uses this
// package only in a short-lived child process.
//
// The package has run on lavapipe, a driver for the CPU, and Mesa's compilers for AMD and NVIDIA have compiled its
// shaders. It has not yet run on a real GPU. On a machine that has one, run
//
//	go test -tags gpu ./vulkan
//
// Exported names stay compatible across releases. The text of errors, reasons and notes may change.
package vulkan

//go:generate sh shaders/build.sh shaders/spirv
