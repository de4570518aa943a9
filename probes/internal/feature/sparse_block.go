package feature

import "fmt"

// sparseBlock rests on verification, which puts the stored products at every pattern of positions.
var sparseBlock = row{
	name: "sparse_block", title: "Values in a sparse block", optional: true,
	read: func(s *reader) Reading {
		if s.Whole.Sparse == 0 {
			return Reading{}
		}
		f := s.readOther(&blockSize)
		if size, known := f.Value.(int); known && s.Complete {
			return exact(2*size, f.Evidence...).because(fmt.Sprintf("the %d stored products are added side by side as dense ones are, wherever they stand", size))
		}
		return unknown("it depends on the size of a block, which is unknown")
	},
}
