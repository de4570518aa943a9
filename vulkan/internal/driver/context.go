//go:build cgo && (linux || windows)

package driver

// #include <stdlib.h>
// #include "calls.h"
import "C"

import (
	"encoding/binary"
	"errors"
	"time"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/base/clock"
)

// Context is an open device. It is not safe for concurrent use.
type Context struct {
	// Memory holds the bindings, which the host and the device share.
	Memory [Bindings][]byte

	c        *C.tv_context
	programs []*C.tv_program
	stuck    bool // a submission may still be running
}

// Open opens the device with this index in [List]. The size of each binding is a multiple of 256 bytes.
func Open(index int, sizes [Bindings]int) (*Context, error) {
	all, err := physicals()
	if err != nil {
		return nil, err
	}
	var bytes [C.TV_BINDINGS]C.uint64_t
	for i, size := range sizes {
		bytes[i] = C.uint64_t(size)
	}
	c := &Context{c: zeroed[C.tv_context]()}
	if err := check(C.tv_open(c.c, all[index].c, &bytes[0])); err != nil {
		c.Close()
		return nil, err
	}
	at := c.c.mapped
	for i, size := range sizes {
		c.Memory[i], at = unsafe.Slice((*byte)(at), size), unsafe.Add(at, size)
	}
	return c, nil
}

// Close releases the device with its programs and its memory, unless the device may still be using them.
func (c *Context) Close() {
	if c.stuck {
		return
	}
	for _, p := range c.programs {
		C.tv_release(c.c, p)
		C.free(unsafe.Pointer(p))
	}
	C.tv_close(c.c)
	C.free(unsafe.Pointer(c.c))
	*c = Context{}
}

// Program is a compiled shader. It lives as long as its context.
type Program struct {
	// Texts holds whatever forms of it the driver will print.
	Texts []Text

	p *C.tv_program
}

// Compile makes a program from SPIR-V. Its specialisation constants are numbered from 0, and the first is the size of
// a workgroup, which is one subgroup.
func (c *Context) Compile(spirv []byte, constants []uint32) (Program, error) {
	words := make([]uint32, len(spirv)/4)
	if _, err := binary.Decode(spirv, binary.LittleEndian, words); err != nil {
		return Program{}, err
	}
	p := zeroed[C.tv_program]()
	c.programs = append(c.programs, p)
	if err := check(C.tv_compile(c.c, p, (*C.uint32_t)(&words[0]), C.size_t(4*len(words)),
		(*C.uint32_t)(&constants[0]), C.uint32_t(min(len(constants), C.TV_MAX_CONSTANTS)), C.uint32_t(constants[0]))); err != nil {
		return Program{}, err
	}
	program := Program{p: p}
	C.tv_read_texts(c.c, p) // after a failure there are none, and the program runs all the same
	for i := range p.texts[:p.text_count] {
		if t := &p.texts[i]; t.isText != 0 {
			program.Texts = append(program.Texts, Text{str(&t.name), str(&t.description), C.GoString((*C.char)(t.pData))})
		}
	}
	return program, nil
}

// Run runs a program in so many workgroups. It returns the time from the submission until the results were in Memory.
func (c *Context) Run(p Program, groups int, arguments Arguments) (time.Duration, error) {
	if err := check(C.tv_record(c.c, p.p, C.uint32_t(groups), (*C.uint32_t)(&arguments[0]))); err != nil {
		return 0, err
	}
	elapsed := clock.Stopwatch()
	err := check(C.tv_submit(c.c, C.uint64_t(patience)))
	if e, ok := errors.AsType[*Error](err); ok && e.Function == "vkWaitForFences" && e.Result != deviceLost {
		c.stuck = true
	}
	return elapsed(), err
}
