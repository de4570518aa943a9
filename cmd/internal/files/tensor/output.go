package tensor

import (
	"archive/zip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/base/output"
)

// outputName is what a kind of file that names its arrays calls the output.
const outputName = "D"

// Output is a file of one array. It replaces only a file of one array that has no name, or the output's. With updating,
// which is for a file that is read whole as C, that array may have any name.
func Output(updating bool) output.Kind {
	return output.Kind{Name: "an array", Endings: []string{".npy", ".npz", ".safetensors"}, Replaceable: func(file *io.SectionReader) error {
		names, err := entryNames(file)
		switch {
		case err != nil:
			return err
		case len(names) > 1:
			return fmt.Errorf("it holds %d entries, such as %.80q", len(names), names[0])
		case len(names) == 1 && names[0] != outputName && !updating:
			return fmt.Errorf("it holds the tensor %.80q", names[0])
		}
		return nil
	}}
}

// entryNames names all that a file of arrays holds. The one array of an .npy file has no name.
func entryNames(file *io.SectionReader) (names []string, err error) {
	start, _ := io.ReadAll(io.NewSectionReader(file, 0, 64))
	switch {
	case isSafetensors(start):
		var entries map[string]json.RawMessage // metadata counts too
		length := min(binary.LittleEndian.Uint64(start), maxHeader)
		if json.NewDecoder(io.NewSectionReader(file, lengthSize, int64(length))).Decode(&entries) != nil {
			return nil, output.ErrOtherKind
		}
		return slices.Sorted(maps.Keys(entries)), nil
	case strings.HasPrefix(string(start), "PK"):
		archive, err := zip.NewReader(&rationed{file, maxDirectory}, file.Size())
		if err != nil {
			return nil, output.ErrOtherKind
		}
		for _, f := range archive.File {
			name, isArray := strings.CutSuffix(f.Name, ".npy")
			if names = append(names, name); !isArray {
				return nil, output.ErrOtherKind
			}
		}
		return names, nil
	case !strings.HasPrefix(string(start), npy.Magic):
		return nil, output.ErrOtherKind
	}
	t, err := fromNPY(file, -1)
	if err != nil {
		return nil, errors.New("it is not a plain array of numbers")
	}
	if header, _ := file.Seek(0, io.SeekCurrent); file.Size()-header > t.size() {
		return nil, errors.New("it holds more than one array")
	}
	return nil, nil
}

// Contain has write produce an array, as [Header] starts it, and puts that in an archive if the path asks for one.
func Contain(path string, w io.Writer, write func(io.Writer) error) error {
	if !strings.EqualFold(filepath.Ext(path), ".npz") {
		return write(w)
	}
	archive := zip.NewWriter(w)
	member, err := archive.CreateHeader(&zip.FileHeader{Name: outputName + ".npy", Method: zip.Store})
	if err == nil {
		err = write(member)
	}
	if err != nil {
		return err
	}
	return archive.Close()
}
