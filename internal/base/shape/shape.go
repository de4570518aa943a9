// Package shape holds the lengths of an array's dimensions.
package shape

import (
	"fmt"
	"strconv"
	"strings"
)

// The limits of an array.
const (
	MaxElements   = 1 << 34
	MaxDimensions = 32
)

// Shape is the length of each dimension.
type Shape []int

// String writes the shape as Python does.
func (s Shape) String() string {
	lengths := make([]string, len(s))
	for i, n := range s {
		lengths[i] = strconv.Itoa(n)
	}
	if len(s) == 1 {
		return "(" + lengths[0] + ",)"
	}
	return "(" + strings.Join(lengths, ", ") + ")"
}

// Len is the number of elements.
func (s Shape) Len() int {
	n := 1
	for _, length := range s {
		n *= length
	}
	return n
}

// Check reports whether the shape is within the limits.
func (s Shape) Check() error {
	if len(s) > MaxDimensions {
		return fmt.Errorf("it has %d dimensions, and the limit is %d", len(s), MaxDimensions)
	}
	size := 1.0
	for _, n := range s {
		if n < 0 {
			return fmt.Errorf("the shape %v has a negative length", s)
		}
		size *= float64(max(n, 1))
	}
	if size > MaxElements {
		return fmt.Errorf("the shape %v is over the limit of 2^34 elements: split it by rows or columns", s)
	}
	return nil
}

// Index returns the position of element n of an array that is stored with its last index changing fastest or, in
// Fortran order, its first.
func (s Shape) Index(n int, fortran bool) []int {
	index := make([]int, len(s))
	for i := range s {
		if !fortran {
			i = len(s) - 1 - i
		}
		index[i], n = n%s[i], n/s[i]
	}
	return index
}
