package twin

import (
	"sync"
	"weak"

	"github.com/tcprobe/tcprobe/mma"
)

// tableKey is all that a table of packed operands depends on.
type tableKey struct {
	format mma.Format
	reader
	coding
}

// tables keeps each table for as long as it is in use, so that an idle agent holds none.
type tables[T any] struct {
	sync.Mutex
	of     map[tableKey]weak.Pointer[T]
	recent sync.Pool // keeps a table through one more collection
}

func (c *tables[T]) get(key tableKey, build func() *T) *T {
	c.Lock()
	defer c.Unlock()
	table := c.of[key].Value()
	if table == nil {
		if c.of == nil {
			c.of = map[tableKey]weak.Pointer[T]{}
		}
		table = build()
		c.of[key] = weak.Make(table)
	}
	c.recent.Put(table)
	return table
}
