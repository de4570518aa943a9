// Package tensor reads one array from an .npy, .npz or .safetensors file, and nothing else of that file.
package tensor

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
)

// Tensor is an array whose elements are ready to be read.
type Tensor struct {
	Type    Type
	Shape   npy.Shape
	Fortran bool // whether the first index changes fastest

	bigEndian bool
	elements  io.Reader
	read      int64 // bytes of elements
	tail      bool  // whether the elements end their file
	file      *os.File
}

// Split takes FILE:NAME apart. Either part may hold colons, so the file is the first that exists.
func Split(spec string) (path, name string) {
	if _, err := os.Stat(spec); err == nil {
		return spec, ""
	}
	for i, c := range spec {
		if c != ':' {
			continue
		}
		if info, err := os.Stat(spec[:i]); err == nil && !info.IsDir() {
			return spec[:i], spec[i+1:]
		}
	}
	return spec, ""
}

// IsSpec reports whether text names a file that exists, or looks as if it were meant to name an array.
func IsSpec(text string) bool {
	path, _ := Split(text)
	_, err := os.Stat(path)
	return err == nil || slices.ContainsFunc([]string{".npy:", ".npz:", ".safetensors:", ".index.json:"}, func(end string) bool {
		return strings.Contains(strings.ToLower(text)+":", end)
	})
}

// Open finds FILE or FILE:NAME, and refuses a file that is too short for it. The file's contents tell its kind.
func Open(spec string) (*Tensor, error) {
	path, name := Split(spec)
	if strings.HasSuffix(strings.ToLower(path), ".index.json") {
		var err error
		if path, err = findShard(path, name); err != nil {
			return nil, err
		}
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	var t *Tensor
	switch info, statErr := file.Stat(); {
	case statErr != nil:
		err = statErr
	case info.IsDir():
		err = errors.New("it is a folder: name a file in it, as in FOLDER/model.safetensors:NAME")
	case info.Mode().IsRegular():
		t, err = find(io.NewSectionReader(file, 0, info.Size()), name)
	case name != "":
		err = errors.New("only an .npy file can come through a pipe: give the file itself")
	default:
		t, err = fromNPY(file, -1)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	t.file = file
	return t, nil
}

func find(file *io.SectionReader, name string) (*Tensor, error) {
	start, err := io.ReadAll(io.NewSectionReader(file, 0, 64))
	starts := func(prefix string) bool { return bytes.HasPrefix(start, []byte(prefix)) }
	switch {
	case err != nil:
		return nil, err
	case isSafetensors(start):
		return fromSafetensors(file, name)
	case starts("PK"):
		return fromNPZ(file, name)
	case starts("version https://git-lfs"):
		return nil, errors.New(`it is only a Git LFS pointer: fetch the file with "git lfs pull"`)
	case starts("GGUF"), starts("\x89HDF"), starts("\x80\x02"), starts("\x80\x04"), starts("\x80\x05"):
		return nil, errors.New("it is a GGUF, HDF5 or pickle file: save its tensors with safetensors or numpy.savez")
	case starts(npy.Magic) && name != "":
		return nil, errors.New("an .npy file holds one array, which has no name: leave out the colon and what follows it")
	case !starts(npy.Magic) && name != "" && len(start) > 8 && !starts("\x1f\x8b"):
		return nil, errors.New("it is neither .safetensors nor .npz, or an editor or a transfer in text mode changed it: " +
			"copy it again as binary, or save it again")
	}
	return fromNPY(file, file.Size())
}

// fromNPY reads the header of an .npy file of that size, which is negative if it is not known.
func fromNPY(r io.Reader, size int64) (*Tensor, error) {
	const endless = 1 << 62
	counted := &io.LimitedReader{R: r, N: endless}
	h, err := npy.ReadHeader(counted)
	if err != nil {
		return nil, err
	}
	t := &Tensor{Type: ofNumPy(h.Type), Shape: h.Shape, Fortran: h.Fortran, bigEndian: h.BigEndian, elements: r, tail: true}
	if has := size - (endless - counted.N); size >= 0 && has < t.size() {
		return nil, t.truncated(has)
	}
	return t, nil
}

func (t *Tensor) size() int64 { return (int64(t.Shape.Len())*int64(t.Type.Bits) + 7) / 8 }

func (t *Tensor) truncated(has int64) error {
	return fmt.Errorf("it is truncated: a %v array of shape %v needs %d bytes, and it has %d; copy or save it again",
		t.Type, t.Shape, t.size(), has)
}

// Fill reads as many elements as the buffer holds. It makes them little-endian, and gives each packed one a byte.
func (t *Tensor) Fill(buffer []byte) error {
	stored := buffer
	if t.Type.Bits == 4 {
		stored = buffer[len(buffer)/2:]
	}
	n, err := io.ReadFull(t.elements, stored)
	t.read += int64(n)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return t.truncated(t.read)
	}
	if t.Type.Bits == 4 {
		for i := range len(buffer) / 2 {
			pair := stored[i]
			buffer[2*i], buffer[2*i+1] = pair&0xf, pair>>4
		}
	}
	if t.bigEndian {
		for element := range slices.Chunk(buffer, t.Type.Size()) {
			slices.Reverse(element)
		}
	}
	return err
}

// End follows the last element. It reports whether another array comes next, as when numpy.save is called twice on
// one file. Anything else there is an error, because bytes that were put into the file would shift its elements.
func (t *Tensor) End() (another bool, err error) {
	if !t.tail {
		return false, nil
	}
	next, err := io.ReadAll(io.LimitReader(t.elements, int64(len(npy.Magic))))
	if err == nil && len(next) > 0 && string(next) != npy.Magic {
		err = fmt.Errorf("it is longer than a %v array of shape %v, which a transfer in text mode can cause: "+
			"copy it again as binary, or save it again", t.Type, t.Shape)
	}
	return string(next) == npy.Magic, err
}

// Close closes the file, which also ends a read that is waiting on a pipe.
func (t *Tensor) Close() error { return t.file.Close() }
