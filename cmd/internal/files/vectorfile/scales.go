package vectorfile

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
)

// checkScales compares the header's columns of scales with those that the op needs.
func (r *Reader) checkScales() error {
	h, op := &r.header, &r.Op
	k, n := r.Shape()
	if op.Scale == 0 {
		if n > 0 {
			return fmt.Errorf("row %d, column %s: these are block scales, but the mode has none: "+
				"give --scale ue8m0 or ue4m3, or remove the columns", h.row, h.names[h.sa[0]])
		}
		return nil
	}
	if op.ScaleBlock == 0 {
		if n == 0 || k%n != 0 {
			return fmt.Errorf("row %d, column sa1: %s cannot share %s equally: give --scale-block, and the columns sa1… and sb1…",
				h.row, number.Count(k, "product"), number.Count(n, "scale"))
		}
		op.ScaleBlock = k / n
	}
	need := r.blocks(k)
	if n == need {
		return nil
	}
	column := fmt.Sprintf("sa%d is missing", n+1)
	if n > need {
		column = h.names[h.sa[need]] + " is one too many"
	}
	return fmt.Errorf("row %d, column %s: with one scale for each %d products, a row of %d needs %s for a and as many for b, "+
		"but the header has %d; correct it, or --scale-block", h.row, column, op.ScaleBlock, k, number.Count(need, "scale"), n)
}

// blocks is the number of scales that cover k products.
func (r *Reader) blocks(k int) int { return (k + r.Op.ScaleBlock - 1) / r.Op.ScaleBlock }

// scales reads the scales of a or of b, for a row of k products.
func (r *Reader) scales(cells []string, columns []int, k int) ([]uint64, error) {
	if len(columns) == 0 {
		return nil, nil
	}
	scales := make([]uint64, r.blocks(k))
	for i, column := range columns {
		at := r.cell(cells, column)
		var err error
		switch {
		case i < len(scales):
			scales[i], err = parseScale(at.text, r.Op.Scale)
		case at.text != "":
			err = fmt.Errorf("has nothing to scale, as the row has %s: leave it empty, or fill the row with zeros", number.Count(k, "product"))
		}
		if err != nil {
			return nil, fmt.Errorf("%v %w", at, err)
		}
		if !isHex(at.text) {
			if err := r.marks.observe(at); err != nil {
				return nil, err
			}
		}
	}
	return scales, nil
}

// parseScale is parseValue for a scale. It never rounds one, since that would change a whole block.
func parseScale(s string, format mma.Scale) (uint64, error) {
	if s == "" {
		return 0, errors.New("is empty: write a scale, such as 1")
	}
	if isHex(s) {
		if bits, err := strconv.ParseUint(s[2:], 16, 64); err == nil && bits <= math.MaxUint8 {
			return bits, nil
		} else if !errors.Is(err, strconv.ErrSyntax) {
			return 0, fmt.Errorf("does not fit the 8 bits of a scale: in %v, 1 is %#x", format, format.One())
		}
	}
	value, c, err := parseValue(s, mma.FP64, mma.NearestEven)
	if err != nil {
		return 0, err
	}
	if bits, ok := format.Exact(math.Float64frombits(value)); ok && c == unchanged {
		return bits, nil
	}
	holds := "the powers of two from 0x1p-127 to 0x1p127"
	if format == mma.UE4M3 {
		holds = "the values of e4m3 from 0 to 448"
	}
	return 0, fmt.Errorf("is not a %v scale: write one of %s in full, or raw bits such as %#x for 1", format, holds, format.One())
}

// checkSparsity names the first value of a that is one too many for its group.
func (r *Reader) checkSparsity(cells []string, a []uint64) error {
	at := r.Op.Sparse.Breach(r.Op.In, a)
	if at < 0 {
		return nil
	}
	if r.Op.In.Decode(a[at]).Class == mma.Zero { // the other of its pair is at fault
		at++
	}
	return fmt.Errorf("%v breaks the %v sparsity: %s; write each row in full, zeros included",
		r.cell(cells, r.header.a[at]), r.Op.Sparse, r.Op.Sparse.Rule())
}
