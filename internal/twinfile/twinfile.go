// Package twinfile makes a device of a file: saved results, or a design.
package twinfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/resultfile"
	"github.com/tcprobe/tcprobe/internal/twinfile/design"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// File is the twins of one device.
type File struct {
	// GPU has an entry for each mode with a twin that may run. Its ID holds no folder.
	twin.GPU
	// Caveats holds the warning that must go with a twin that is not verified.
	Caveats map[mma.Op]string
	// Refused says of each other mode why it has no twin.
	Refused map[mma.Op]string
	// Result is what the twins come from, or nil for a design.
	Result *protocol.DeviceResult
}

// Load reads FILE, or FILE:DEVICE for one of several devices in a result file. Its contents tell its kind.
func Load(spec string) (*File, error) {
	path, id := Split(spec)
	f, err := load(path, id)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = fmt.Errorf(`%w: name a design, or a file of "tcprobe probe -o" or "tcprobe identify -o"`, pathErr.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("twin:%.200s: %w", text.Line(spec), err)
	}
	name := filepath.Base(path)
	f.ID = fmt.Sprintf("%.40s", cmp.Or(strings.TrimSuffix(name, filepath.Ext(name)), name))
	f.Name = cmp.Or(f.Name, f.ID)
	return f, nil
}

// Split finds where the file's name ends. A device's ID has a colon of its own, as may a path.
func Split(spec string) (path, id string) {
	for path = spec; ; {
		i := strings.LastIndexByte(path, ':')
		if info, err := os.Stat(path); err == nil && !info.IsDir() {
			return path, strings.TrimPrefix(spec[len(path):], ":")
		} else if i < 0 {
			return spec, ""
		}
		path = path[:i]
	}
}

func load(path, id string) (*File, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("it is not an ordinary file, and a twin may be read more than once: save it in one")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	r := bufio.NewReader(text.Decode(file))
	start, _ := r.Peek(r.Size()) // the readers meet any error again
	if bytes.HasPrefix(bytes.TrimSpace(start), []byte("{")) || bytes.Contains(start, []byte(`"tcprobe-result"`)) {
		results, err := resultfile.Read(r)
		if err != nil {
			return nil, err
		}
		return ofResults(results.Devices, id)
	}
	if id != "" {
		return nil, errors.New("a design is one device: leave out the colon and what follows it")
	}
	d, err := design.Read(r)
	f := &File{GPU: twin.GPU{Name: d.Name}}
	for _, e := range d.Modes {
		f.add(e)
	}
	return f, err
}

func (f *File) add(e twin.Entry) {
	if e.Op().Plain() {
		f.Entries = append(f.Entries, e)
	} else {
		f.Variants = append(f.Variants, e)
	}
}

func ofResults(devices []protocol.DeviceResult, id string) (*File, error) {
	var ids []string
	for _, d := range devices {
		ids = append(ids, text.Line(d.ID))
	}
	// A plain "tcprobe probe" lists the CPU beside the card that the user came for.
	chosen := slices.DeleteFunc(slices.Clone(devices), func(d protocol.DeviceResult) bool {
		return id != "" && !strings.EqualFold(d.ID, id) || id == "" && d.ID == "cpu" && len(devices) > 1
	})
	if len(chosen) != 1 {
		return nil, fmt.Errorf("it holds %s: name one of them, as in twin:FILE:%s", strings.Join(ids, ", "), ids[0])
	}
	d := &chosen[0]
	f := &File{Caveats: map[mma.Op]string{}, Refused: map[mma.Op]string{}, Result: d}
	f.Name = fmt.Sprintf("twin of %.40s", cmp.Or(d.Name, d.ID))
	for i := range d.Modes {
		r := &d.Modes[i]
		standing, err := StandingOf(r)
		if err != nil {
			f.Refused[r.Op()] = "has no verified twin: " + err.Error()
			continue
		}
		f.add(twin.Entry{Mode: r.Mode, Model: standing.Model, Plan: standing.Plan, Note: standing.Note})
		if standing.Plan != nil { // as a unit, it runs one instruction at a time
			standing.Caveat = partialCaveat + ": here it runs the instruction of a library call without the call's plan, which gemm and matmul follow"
		}
		if standing.Caveat != "" {
			f.Caveats[r.Op()] = standing.Caveat
		}
	}
	if len(d.Modes) == 0 {
		why := cmp.Or(d.Error, d.Unmatched, "it ran no mode")
		if len(d.LeftOut) > 0 {
			why = d.LeftOut[0].String()
		}
		return nil, fmt.Errorf("%s has no results: %s", text.Line(d.ID), text.Line(why))
	}
	return f, nil
}
