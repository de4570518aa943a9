package npy

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// File is an open .npy file whose header has been read.
type File struct {
	Header
	// Whole says that the file is known to hold all that its header promises. A pipe cannot tell.
	Whole bool

	file *os.File
	read int64 // bytes of elements
}

// Open reads the header, and refuses a file that is too short for it.
func Open(path string) (_ *File, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = file.Close()
		}
	}()
	f := &File{file: file}
	if f.Header, err = ReadHeader(file); err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return f, err
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err == nil && info.Size()-start < f.size() {
		err = f.truncated(info.Size() - start)
	}
	f.Whole = true
	return f, err
}

func (f *File) size() int64 { return int64(f.Shape.Len()) * int64(f.Type.Size) }

func (f *File) truncated(has int64) error {
	return fmt.Errorf("it is truncated: a %v array of shape %v needs %d bytes, and it has %d; copy or save it again",
		f.Type, f.Shape, f.size(), has)
}

// Fill reads as many whole elements as the buffer holds, and makes them little-endian.
func (f *File) Fill(buffer []byte) error {
	n, err := io.ReadFull(f.file, buffer)
	f.read += int64(n)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return f.truncated(f.read)
	}
	if f.BigEndian {
		for element := range slices.Chunk(buffer, f.Type.Size) {
			slices.Reverse(element)
		}
	}
	return err
}

// End follows the last element. It reports whether another array comes next, as when numpy.save is called twice on
// one file. Anything else there is an error, because bytes that were put into the file would shift its elements.
func (f *File) End() (another bool, err error) {
	next, err := io.ReadAll(io.LimitReader(f.file, int64(len(magic))))
	if err == nil && len(next) > 0 && string(next) != magic {
		err = fmt.Errorf("it is longer than a %v array of shape %v, which a transfer in text mode can cause: "+
			"copy it again as binary, or save it again", f.Type, f.Shape)
	}
	return string(next) == magic, err
}

// Close closes the file, which also ends a read that is waiting on a pipe.
func (f *File) Close() error { return f.file.Close() }
