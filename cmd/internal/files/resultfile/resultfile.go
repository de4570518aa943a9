// Package resultfile carries results by hand, from a machine with no network to the controller.
package resultfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	kind    = "tcprobe-result"
	version = 1
	// maxSize is several times the file of a machine with sixteen of the newest GPUs.
	maxSize = 128 << 20
)

// File is the results of one machine.
type File struct {
	Machine string                  `json:"machine"`
	Devices []protocol.DeviceResult `json:"devices"`
}

type header struct {
	Kind    string `json:"format"`
	Version int    `json:"version"`
}

// Write replaces the file at path.
func Write(path string, f File) error {
	return atomicfile.WriteFunc(path, 0o644, func(w io.Writer) error {
		return json.NewEncoder(w).Encode(struct {
			header
			File
		}{header{kind, version}, f})
	})
}

// Read reads a file, and checks that each result is well formed and follows from its own evidence.
func Read(r io.Reader) (File, error) {
	const again = `make it again with "tcprobe probe -o FILE"`
	data, err := io.ReadAll(io.LimitReader(text.Decode(r), maxSize+1))
	if err != nil {
		return File{}, err
	}
	if len(data) > maxSize {
		return File{}, fmt.Errorf("it is larger than %d MiB, which no result file is: %s", maxSize>>20, again)
	}
	data = bytes.TrimRight(data, "\x00\x1a \t\r\n") // padding and end marks that some ways of copying add
	var h header
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(data, &h); {
	case errors.As(err, &syntax) && bytes.Contains(data, []byte(kind)):
		return File{}, fmt.Errorf("it is cut short or damaged at byte %d (%w): copy it again", syntax.Offset, err)
	case err != nil, h.Kind != kind, h.Version < 1:
		return File{}, errors.New(`it is not a result file: make one with "tcprobe probe -o FILE"; a report in JSON will not do`)
	case h.Version > version:
		return File{}, fmt.Errorf("it has version %d, and this tcprobe reads up to %d: upgrade tcprobe", h.Version, version)
	}
	var f File
	if err = json.Unmarshal(data, &f); err == nil {
		err = f.check()
	}
	if err != nil {
		return File{}, fmt.Errorf("%w: %s", err, again)
	}
	return f, nil
}

func (f File) check() error {
	if len(f.Devices) == 0 || len(f.Devices) > protocol.MaxDevices {
		return fmt.Errorf("it has %d devices, and should have 1 to %d", len(f.Devices), protocol.MaxDevices)
	}
	seen := map[string]bool{}
	for _, d := range f.Devices {
		switch err := d.Validate(); {
		case err != nil:
			return fmt.Errorf("device %.40q: %w", d.ID, err)
		case seen[d.ID], len(d.Dots) > 0:
			return fmt.Errorf("device %.40q has more than one run of the suite", d.ID)
		case strings.HasPrefix(d.ID, "sim:") && !d.Simulated:
			return fmt.Errorf("device %.40q is a simulation, but is not marked as one", d.ID)
		}
		seen[d.ID] = true
		for _, m := range d.Modes {
			if err := probes.Recheck(m); err != nil {
				return fmt.Errorf("device %.40q, %s: the result does not follow from its evidence: %w", d.ID, text.Line(m.Mode.String()), err)
			}
		}
	}
	return nil
}
