package tensor

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
)

// Stream reads the arrays that the Python package sends: a line of JSON that describes each by name, and then their
// elements. They share the pipe, so they must be read in the order in which they were sent.
func Stream(pipe *os.File) (map[string]*Tensor, error) {
	var described map[string]struct {
		Type    string    `json:"dtype"`
		Shape   npy.Shape `json:"shape"`
		Fortran bool      `json:"fortran"`
	}
	r := bufio.NewReader(pipe)
	line, err := r.ReadSlice('\n')
	if err == nil {
		err = json.Unmarshal(line, &described)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the list of arrays: %w", err)
	}
	tensors := map[string]*Tensor{}
	for name, d := range described {
		t := &Tensor{Type: Type{Name: d.Type}, Shape: d.Shape, Fortran: d.Fortran, elements: r, file: pipe}
		for _, known := range types {
			if known.Name == d.Type {
				t.Type = known.Type
			}
		}
		if slices.ContainsFunc(t.Shape, func(n int) bool { return n < 0 }) {
			return nil, fmt.Errorf("%.20s has a negative length", name)
		}
		if err := t.Shape.Check(); err != nil {
			return nil, fmt.Errorf("cannot take %.20s: %w", name, err)
		}
		tensors[name] = t
	}
	return tensors, nil
}
