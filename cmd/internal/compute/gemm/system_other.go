//go:build !linux

package gemm

import "io"

func preferHugePages([]byte) {}

func startWriteBack(io.Writer) {}
