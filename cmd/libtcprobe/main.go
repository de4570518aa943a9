// Command libtcprobe is the package gemm as a shared library, with the interface in tcprobe.h:
//
//	go build -buildmode=c-shared -o libtcprobe.so ./cmd/libtcprobe
package main

func main() {}
