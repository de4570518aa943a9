package gemm

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/internal/base/output"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

func (j *Job) outputKind() output.Kind {
	c, errC := os.Stat(j.C)
	d, errD := os.Stat(j.D)
	return tensor.Output(errC == nil && errD == nil && os.SameFile(c, d))
}

// checkOutput refuses a D that cannot be written, before any array is read.
func (j *Job) checkOutput() error {
	lower := strings.ToLower(j.D)
	if strings.Contains(lower, ".safetensors:") || strings.Contains(lower, ".npz:") {
		return fmt.Errorf("cannot add a tensor to a file, as %s asks: give D a file of its own, such as D.npy or D.safetensors", text.Line(j.D))
	}
	return j.outputKind().Check(j.D)
}

// write replaces D only if write succeeds.
func (j *Job) write(write func(io.Writer) error) error {
	if j.D == "" {
		return write(io.Discard)
	}
	return j.outputKind().Write(j.D, func(w io.Writer) error { return tensor.Contain(j.D, w, write) })
}
