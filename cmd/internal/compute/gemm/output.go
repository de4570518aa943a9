package gemm

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// checkOutput keeps D from taking the place of a file of other tensors, such as a model.
func (j *Job) checkOutput() error {
	lower := strings.ToLower(j.D)
	if strings.Contains(lower, ".safetensors:") || strings.Contains(lower, ".npz:") {
		return fmt.Errorf("cannot add a tensor to a file, as %s asks: give D a file of its own, such as D.npy or D.safetensors", text.Line(j.D))
	}
	output, err := os.Stat(j.D)
	if err != nil {
		return nil // writing it will tell what is wrong, if anything is
	}
	for _, spec := range []string{j.A, j.B, j.C, j.SA, j.SB} {
		path, name := tensor.Split(spec)
		if input, err := os.Stat(path); err == nil && name != "" && name != "D" && os.SameFile(input, output) {
			return fmt.Errorf("writing D would replace all of %s: give D a file of its own", text.Line(j.D))
		}
	}
	return nil
}

// write replaces D, or the file that it links to, only if write succeeds.
func (j *Job) write(write func(io.Writer) error) error {
	switch {
	case j.Reply != nil:
		return write(j.Reply)
	case j.D == "":
		return write(io.Discard)
	}
	path, name, perm := j.D, text.Line(j.D), fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		if !info.Mode().IsRegular() {
			return fmt.Errorf("cannot write %s: it is not an ordinary file; give a name such as D.npy", name)
		}
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
		perm = info.Mode().Perm()
	}
	err := atomicfile.WriteFunc(path, perm, write)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write %s: %w", name, pathErr.Err)
	}
	return err
}
