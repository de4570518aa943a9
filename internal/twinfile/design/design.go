// Package design reads the TOML files in which users describe a matrix unit, in the words of tcprobe's reports.
package design

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

const (
	version  = 1
	maxSize  = 256 << 10
	maxModes = 256
	maxName  = 64
)

// Design is a unit that exists only as a description.
type Design struct {
	Name  string
	Modes []twin.Entry
}

// Read reads a design in UTF-8. An error names the line and the key.
func Read(r io.Reader) (Design, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if err != nil {
		return Design{}, err
	}
	if len(data) > maxSize {
		return Design{}, fmt.Errorf("it is not a result file, and is over the limit of %d KiB for a design: split it", maxSize>>10)
	}
	top, err := parse(data)
	if err != nil {
		return Design{}, err
	}
	var d Design
	if _, ok := top.values["version"]; !ok {
		return d, fmt.Errorf(`line 1: the key version is missing: start a design with "version = %d"`, version)
	}
	if n := 0; top.integer("version", &n, 1, 1<<30) && n > version {
		top.fail("version", "this tcprobe reads up to version %d: upgrade tcprobe", version)
	}
	top.only("version", "name", "mode")
	top.name("name", &d.Name)
	for _, t := range top.list("mode") {
		e := readMode(t)
		same := func(other twin.Entry) bool {
			op := other.Op()
			op.K = e.Mode.K
			return op == e.Op()
		}
		if slices.ContainsFunc(d.Modes, same) {
			t.fail("instruction", "an earlier mode has the same formats: give each its own instruction, such as instruction = \"wide\"")
		}
		if len(d.Modes) == maxModes {
			t.fail("", "a design has at most %d modes", maxModes)
		}
		if top.err != nil {
			break
		}
		d.Modes = append(d.Modes, e)
	}
	if top.err == nil && len(d.Modes) == 0 {
		return d, errors.New("it has no [[mode]]: add one, with at least the keys in, out and k")
	}
	return d, top.err
}
