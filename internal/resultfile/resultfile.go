// Package resultfile carries results by hand, from a machine with no network to the controller.
package resultfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	kind    = "tcprobe-result"
	version = 1
	// maxSize is several times the file of a machine with sixteen of the newest GPUs.
	maxSize = 128 << 20
	// padding is what some ways of copying add at the end.
	padding = "\x00\x1a \t\r\n"
)

// File is the results of one machine.
type File struct {
	Machine string
	Devices []protocol.DeviceResult
}

// stored is a file as it is written. Its results follow the rules of the wire, so every release reads what it can.
type stored struct {
	header
	Machine string            `json:"machine"`
	Devices []json.RawMessage `json:"devices"`
}

type header struct {
	Kind    string `json:"format"`
	Version int    `json:"version"`
}

// Read reads a file, and checks that each result is well formed and follows from its own evidence. A mode that only
// a newer release can read is named in its device's LeftOut, which the caller must show.
func Read(r io.Reader) (File, error) {
	const again = `make it again with "tcprobe probe -o FILE"`
	data, err := io.ReadAll(io.LimitReader(text.Decode(r), maxSize+1))
	if err != nil {
		return File{}, err
	}
	if len(data) > maxSize {
		return File{}, fmt.Errorf("it is larger than %d MiB, which no result file is: %s", maxSize>>20, again)
	}
	data = bytes.TrimRight(data, padding)
	var h header
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(data, &h); {
	case errors.As(err, &syntax) && bytes.Contains(data, []byte(kind)):
		return File{}, fmt.Errorf("it is cut short or damaged at byte %d (%w): copy it again", syntax.Offset, err)
	case err != nil && h.Kind == kind:
		return File{}, fmt.Errorf("its version is not a whole number, as if it had been edited: %s", again)
	case err != nil, h.Kind != kind, h.Version < 1:
		return File{}, errors.New(`it is not a result file: make one with "tcprobe probe -o FILE"; a report in JSON will not do`)
	case h.Version > version:
		return File{}, fmt.Errorf("it has version %d, and this tcprobe reads up to %d: upgrade tcprobe", h.Version, version)
	}
	f, err := decode(data)
	if err == nil {
		err = f.check()
	}
	if err != nil {
		return File{}, fmt.Errorf("%w: %s", err, again)
	}
	if !slices.ContainsFunc(f.Devices, func(d protocol.DeviceResult) bool { return len(d.Modes) > 0 || len(d.LeftOut) == 0 }) {
		l := f.Devices[0].LeftOut[0]
		return File{}, fmt.Errorf("none of its modes can be read, such as %s (%s): if a newer tcprobe wrote it, upgrade this one; if not, %s",
			text.Line(l.What), text.Line(l.Reason), again)
	}
	return f, nil
}

func decode(data []byte) (File, error) {
	var s stored
	if err := json.Unmarshal(data, &s); err != nil {
		return File{}, err
	}
	if len(s.Devices) == 0 || len(s.Devices) > protocol.MaxDevices {
		return File{}, fmt.Errorf("it has %d devices, and should have 1 to %d", len(s.Devices), protocol.MaxDevices)
	}
	f := File{Machine: s.Machine}
	for i, data := range s.Devices {
		d, err := protocol.DecodeResultJSON(data)
		if err != nil {
			return File{}, fmt.Errorf("device %d: %w", i+1, err)
		}
		f.Devices = append(f.Devices, d)
	}
	return f, nil
}

func (f File) check() error {
	seen := map[string]bool{}
	for _, d := range f.Devices {
		switch {
		case seen[d.ID], len(d.Dots) > 0:
			return fmt.Errorf("device %.40q has more than one run of the suite", d.ID)
		case strings.HasPrefix(d.ID, "sim:") && !d.Simulated:
			return fmt.Errorf("device %.40q is a simulation, but is not marked as one", d.ID)
		}
		seen[d.ID] = true
		for _, m := range d.Modes {
			if err := probes.Recheck(m); err != nil {
				return fmt.Errorf("device %.40q, %s: the result does not follow from its evidence: %w", d.ID, text.Line(m.Op().String()), err)
			}
		}
	}
	return nil
}
