// Package identify reads recordings for [probes.Identify], and puts its verdict in the form of a device's result.
package identify

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// maxRows is far more than a verdict needs.
const maxRows = 1 << 20

// Recording is the rows of some vector files that have a result.
type Recording struct {
	// Warnings say what the reader changed or left out.
	Warnings []string

	op     mma.Op
	paths  []string
	rows   []probes.Row
	places []place
}

// place is where a row stands.
type place struct{ file, line int }

// Read reads the files as one recording. The path "-" means stdin.
func Read(ctx context.Context, paths []string, stdin io.Reader, filter mma.OpFilter) (*Recording, error) {
	r := &Recording{paths: paths, op: opOf(filter)}
	for i := range paths {
		if err := r.read(ctx, i, stdin); err != nil {
			return r, err
		}
	}
	return r, nil
}

func opOf(f mma.OpFilter) mma.Op {
	op := mma.Op{
		Mode:    mma.Mode{Instruction: f.Instruction, In: f.In, Out: f.Out},
		Variant: mma.Variant{Scale: f.Scale, ScaleBlock: f.ScaleBlock},
	}
	if f.InB != f.In {
		op.InB = f.InB
	}
	switch {
	case !strings.HasPrefix(strings.ToLower(f.Instruction)+".", "mma.sp."):
	case op.In == mma.TF32:
		op.Sparse = mma.OneOfTwo
	case op.In == mma.E2M1 && op.InB == 0 && op.Scale != 0 && !strings.HasSuffix(f.Instruction, "f8f6f4"):
		op.Sparse = mma.TwoPairsOfFour
	default:
		op.Sparse = mma.TwoOfFour
	}
	return op
}

func (r *Recording) read(ctx context.Context, file int, stdin io.Reader) error {
	reader, err := vectorfile.Open(ctx, r.paths[file], stdin, r.op)
	if err != nil {
		return err
	}
	defer reader.Close()
	k, _ := reader.Shape()
	for before := len(r.rows); ; {
		row, err := reader.Read()
		switch {
		case errors.Is(err, io.EOF) && len(r.rows) == before:
			return fmt.Errorf("%s: no row has a result: put what the unit gave in a column d", r.name(file))
		case errors.Is(err, io.EOF):
			r.op, r.Warnings = reader.Op, append(r.Warnings, reader.Warnings()...)
			return nil
		case err != nil:
			return err
		case len(r.rows) >= min(maxRows, probes.MaxRecorded/k):
			return fmt.Errorf("%s: a recording may have %d rows and %d products in all, and a few thousand rows are enough: leave out those from row %d",
				r.name(file), maxRows, probes.MaxRecorded, row.Line)
		case row.HasD:
			r.rows, r.places = append(r.rows, probes.Row{ScaledVector: row.ScaledVector, D: row.D, AnyNaN: row.AnyNaN}), append(r.places, place{file, row.Line})
		}
	}
}

func (r *Recording) name(file int) string {
	if r.paths[file] == "-" {
		return "standard input"
	}
	return filepath.Base(r.paths[file])
}
