package cuda

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
)

const (
	// maxBytes bounds our device memory. One pass over it takes any of these GPUs about a millisecond.
	maxBytes = 32 << 20
	// alignment is that of every array in device memory.
	alignment = 256
	// unwritten fills the outputs before a launch. As an SM's number it shows that a group did not run.
	unwritten = 0xff
)

// launch is the host's copy of the memory of one launch, for so many groups of threads that each run the instruction.
type launch struct {
	*program
	groups             int
	a, b, c, e, sa, sb matrices
	d, sms             matrices
	// A timing kernel writes its least results to d, and these as well.
	high, clocks matrices

	all    []byte
	starts []int // of each array in all, in the order of the kernel's parameters
	inputs []*matrices
}

// sm returns the number of the SM that ran a group.
func (l *launch) sm(group int) uint32 { return binary.LittleEndian.Uint32(l.sms.of(group)) }

// repeat copies the inputs of the first n groups to all the others, in turn.
func (l *launch) repeat(n int) {
	for _, m := range l.inputs {
		for done := n * m.Bytes; done < len(m.data); done *= 2 {
			copy(m.data[done:], m.data[:done])
		}
	}
}

// maxGroups is the largest launch that fits [maxBytes].
func (p *program) maxGroups() int {
	inputs, each := p.layouts.Inputs(), p.layouts.C.Bytes+4
	for _, in := range inputs {
		each += in.Bytes
	}
	n := (maxBytes - (len(inputs)+2)*alignment) / each
	return n - n%p.Groups()
}

// memory holds the buffers that a GPU uses again for each launch.
type memory struct {
	host   []byte
	device driver.Address
	size   int
}

// newLaunch returns zero matrices for so many groups. They last until the next call.
func (m *memory) newLaunch(p *program, groups int, timed bool) *launch {
	l, from := &launch{program: p, groups: groups}, &p.layouts
	l.a.Layout, l.b.Layout, l.c.Layout, l.e.Layout, l.sa.Layout, l.sb.Layout = from.A, from.B, from.C, from.E, from.SA, from.SB
	l.d.Layout, l.high.Layout, l.clocks.Bytes, l.sms.Bytes = from.C, from.C, 16, 4
	l.inputs = slices.DeleteFunc([]*matrices{&l.a, &l.b, &l.c, &l.e, &l.sa, &l.sb}, func(m *matrices) bool { return m.Bytes == 0 })
	arrays := slices.Concat(l.inputs, []*matrices{&l.d, &l.sms})
	if timed {
		arrays = slices.Insert(arrays, len(arrays)-1, &l.high, &l.clocks)
	}
	total := 0
	for _, a := range arrays {
		l.starts = append(l.starts, total)
		total += roundUp(groups*a.Bytes, alignment)
	}
	// Elements are read and written as whole words, so the last needs some room behind it.
	m.host = slices.Grow(m.host[:0], total+wordBytes)
	l.all = m.host[:total]
	clear(l.all)
	for i, a := range arrays {
		if a.data = l.all[l.starts[i]:][:groups*a.Bytes]; a.Blank != 0 {
			for j := range a.data {
				a.data[j] = a.Blank
			}
		}
	}
	return l
}

func roundUp(n, step int) int { return (n + step - 1) / step * step }

var errIdleWarp = errors.New(`the driver reported success, but the kernel did not run to its end. Run "tcprobe doctor"`)

// run fills a launch's outputs. If the kernel takes numbers after its arrays, it also says how long that took.
func (m *memory) run(module *driver.Module, l *launch, numbers ...driver.Address) (elapsed time.Duration, err error) {
	if err := m.reserve(len(l.all)); err != nil {
		return 0, err
	}
	var arguments []driver.Address
	for _, start := range l.starts {
		arguments = append(arguments, m.device+driver.Address(start))
	}
	first := len(l.inputs)
	inputs, outputs := l.all[:l.starts[first]], l.all[l.starts[first]:]
	if err := driver.Upload(m.device, inputs); err != nil {
		return 0, err
	}
	if err := driver.Fill(arguments[first], unwritten, len(outputs)); err != nil {
		return 0, err
	}
	together := min(l.groups, l.Groups())
	if blocks, threads := l.groups/together, together*kernel.Threads/l.Groups(); numbers == nil {
		err = module.Launch(blocks, threads, arguments...)
	} else {
		elapsed, err = module.Time(blocks, threads, append(arguments, numbers...)...)
	}
	if err == nil {
		err = driver.Download(outputs, arguments[first])
	}
	for group := 0; err == nil && group < l.groups; group++ {
		if l.sm(group) == math.MaxUint32 {
			err = errIdleWarp
		}
	}
	return elapsed, err
}

func (m *memory) reserve(size int) (err error) {
	if size <= m.size {
		return nil
	}
	if err := m.free(); err != nil {
		return err
	}
	if m.device, err = driver.Allocate(size); err == nil {
		m.size = size
	}
	return err
}

func (m *memory) free() error {
	if m.size == 0 {
		return nil
	}
	m.size = 0
	return driver.Free(m.device)
}
