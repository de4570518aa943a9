//go:build cgo

package main

/*
#include <stdint.h>
static char *as_buffer(uintptr_t value) { return (char *)value; }
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest/ptx"
)

type module struct {
	*ptx.Module
	text string
}

// functionOffset turns the handle of a module into that of its kernel.
const functionOffset = 8

// The options of the compiler.
const (
	infoLog = iota + 3
	infoLogSize
	errorLog
	errorLogSize
)

//export cuModuleLoadDataEx
func cuModuleLoadDataEx(loaded *handle, image *C.char, count C.uint, options *C.uint, values *C.uintptr_t) result {
	return inContext("cuModuleLoadDataEx", func(c *context) result {
		given := map[C.uint]C.uintptr_t{}
		for i, option := range unsafe.Slice(options, count) {
			if given[option] = unsafe.Slice(values, count)[i]; option < infoLog || option > errorLogSize {
				return violation(invalidValue, "unknown compiler option %d", option)
			}
		}
		if given[infoLogSize] > budget || given[errorLogSize] > budget {
			return violation(invalidValue, "the size of a log looks like a pointer")
		}
		m, code, err := compile(C.GoString(image), c.card)
		if err != nil {
			if given[errorLog] != 0 {
				putText(C.as_buffer(given[errorLog]), int(given[errorLogSize]), "test double: error: "+err.Error())
			}
			return code
		}
		*loaded = newHandle()
		c.modules[*loaded] = m
		return success
	})
}

func compile(text string, c card) (*module, result, error) {
	m, err := ptx.Parse(text)
	switch {
	case err != nil:
		return nil, invalidPTX, err
	case config.reject != "" && strings.Contains(text, config.reject) && config.affects(c.position):
		return nil, invalidPTX, fmt.Errorf("told to reject %s", config.reject)
	case m.Version > branches[config.driver].ptx:
		return nil, violation(unsupportedVersion, "PTX %d on driver %d", m.Version, config.driver), errors.New("unsupported .version")
	case m.Target > c.sm, m.Suffix == "a" && m.Target != c.sm, m.Suffix == "f" && m.Target/10 != c.sm/10:
		return nil, violation(invalidPTX, "sm_%d%s on sm_%d", m.Target, m.Suffix, c.sm), errors.New("unsupported .target")
	}
	return &module{m, text}, success, nil
}

func onModule(name string, h handle, body func(*context, *module) result) result {
	return inContext(name, func(c *context) result {
		if c.modules[h] == nil {
			return violation(invalidHandle, "%s: the handle is not of the current context", name)
		}
		return body(c, c.modules[h])
	})
}

//export cuModuleUnload
func cuModuleUnload(h handle) result {
	return onModule("cuModuleUnload", h, func(c *context, _ *module) result {
		delete(c.modules, h)
		return success
	})
}

//export cuModuleGetFunction
func cuModuleGetFunction(function *handle, h handle, name *C.char) result {
	return onModule("cuModuleGetFunction", h, func(_ *context, m *module) result {
		if C.GoString(name) != m.Entry {
			return notFound
		}
		*function = h + functionOffset
		return success
	})
}
