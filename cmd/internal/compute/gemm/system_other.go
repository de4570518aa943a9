//go:build !linux

package gemm

import "io"

func startWriteBack(io.Writer) {}
