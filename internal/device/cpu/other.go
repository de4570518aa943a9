//go:build !amd64 && !arm64

package cpu

import (
	"errors"
	"runtime"

	"github.com/tcprobe/tcprobe/mma"
)

func instructions() []instruction {
	why := errors.New("tcprobe runs CPU instructions only on amd64 and arm64: probe this one through an exec: unit")
	return []instruction{{mode: fp32FMA, unusable: why}, {mode: fp64FMA, unusable: why}}
}

func identify() (name string, emulated bool) { return runtime.GOARCH + " CPU", false }

func spinnerOf(mma.Mode) (spinner, bool) { return spinner{}, false }
