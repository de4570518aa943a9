package resultfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/tcprobe/tcprobe/internal/base/output"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// Output is a result file. It replaces only another, to which nothing was added.
var Output = output.Kind{Name: "a result file", Endings: []string{".json", ".txt"}, Replaceable: onlyResults}

// Save writes results as this machine's. No path is no output.
func Save(path string, results []protocol.DeviceResult) error {
	if path == "" {
		return nil
	}
	host, _ := os.Hostname() // without one, import asks for --name
	return Write(path, File{Machine: host, Devices: results})
}

// Write writes a file as an [Output].
func Write(path string, f File) error {
	s := stored{header{kind, version}, f.Machine, make([]json.RawMessage, len(f.Devices))}
	for i, d := range f.Devices {
		var err error
		if s.Devices[i], err = protocol.EncodeResultJSON(d); err != nil {
			return err
		}
	}
	return Output.Write(path, func(w io.Writer) error { return json.NewEncoder(w).Encode(s) })
}

func onlyResults(file *io.SectionReader) error {
	if file.Size() > maxSize {
		return output.ErrOtherKind
	}
	data, err := io.ReadAll(text.Decode(file))
	if err != nil {
		return err
	}
	data = bytes.TrimRight(data, padding)
	var h header
	var keys map[string]json.RawMessage
	switch {
	case json.Unmarshal(data, &h) != nil || h.Kind != kind || json.Unmarshal(data, &keys) != nil:
		return output.ErrOtherKind
	case h.Version > version:
		return errors.New("a newer tcprobe wrote it")
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if !slices.Contains([]string{"format", "version", "machine", "devices"}, key) {
			return fmt.Errorf("it holds %.40q beside its results", key)
		}
	}
	return nil
}
