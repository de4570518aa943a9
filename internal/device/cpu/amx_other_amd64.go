//go:build !linux && !windows

package cpu

import "errors"

func requestAMX() error { return errors.New("tcprobe can use AMX only on Linux and Windows") }
