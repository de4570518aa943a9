package vectorfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/text/encoding/unicode"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// bufferBytes is large, since each piece of a file is handed from one goroutine to another.
const bufferBytes = 512 << 10

// interruptible returns the bytes of a file, through a pipe that breaks when ctx ends. Ctrl-C then works even while
// a terminal or another program keeps us waiting.
func interruptible(ctx context.Context, path string, stdin io.Reader) (source io.Reader, release func()) {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		err := copyFile(w, path, stdin)
		var pathErr *fs.PathError
		if errors.As(err, &pathErr) {
			err = fmt.Errorf("cannot read it (%w): name a CSV file, or - for standard input", pathErr.Err)
		}
		w.CloseWithError(err)
	}()
	return r, func() {
		stop()
		_ = r.Close()
	}
}

func copyFile(w io.Writer, path string, source io.Reader) error {
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		source = f
	}
	// Hiding WriteTo keeps the error of a read apart from that of a write.
	_, err := io.CopyBuffer(w, struct{ io.Reader }{source}, make([]byte, bufferBytes))
	return err
}

// foreign lists how other files start that people may bring in place of a CSV file.
var foreign = []struct{ magic, advice string }{
	{"PK\x03\x04", "it is a spreadsheet workbook or a zip archive: save or extract it as CSV"},
	{"\xd0\xcf\x11\xe0", "it is an Excel workbook: save it as CSV"},
	{"\x93NUMPY", `it is a NumPy array: save it as CSV, or use "tcprobe gemm"`},
	{"BZh9", "it is compressed with bzip2: unpack it, or use gzip"},
	{"\xfd7zXZ", "it is compressed with xz: unpack it, or use gzip"},
	{"\x28\xb5\x2f\xfd", "it is compressed with zstd: unpack it, or use gzip"},
	{"\x1f\x8b", "it is gzipped twice: unpack it once"},
	{"\xff\xfe\x00\x00", "it is in UTF-32: save it as UTF-8"},
	{"\x00\x00\xfe\xff", "it is in UTF-32: save it as UTF-8"},
}

// decode returns the text of a file as UTF-8. It goes by the content, and never by the name.
func decode(source io.Reader) (io.Reader, error) {
	r, start, err := peek(source)
	if err == nil && bytes.HasPrefix(start, []byte("\x1f\x8b")) {
		var plain io.Reader
		if plain, err = gzip.NewReader(r); err != nil {
			return nil, damaged(err)
		}
		r, start, err = peek(gunzipper{plain})
	}
	if err != nil {
		return nil, err
	}
	for _, f := range foreign {
		if bytes.HasPrefix(start, []byte(f.magic)) {
			return nil, errors.New(f.advice)
		}
	}
	// UTF-16 with no byte-order mark shows in the zero half of each ASCII character.
	switch {
	case len(start) < 4:
	case start[0] != 0 && start[1] == 0 && start[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Reader(r), nil
	case start[0] == 0 && start[1] != 0 && start[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(r), nil
	}
	return text.Decode(r), nil
}

func peek(source io.Reader) (r *bufio.Reader, start []byte, err error) {
	r = bufio.NewReaderSize(source, bufferBytes)
	if start, err = r.Peek(6); errors.Is(err, io.EOF) {
		err = nil
	}
	return r, start, err
}

// gunzipper explains the errors of a gzip stream.
type gunzipper struct{ io.Reader }

func (g gunzipper) Read(p []byte) (int, error) {
	n, err := g.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

func damaged(err error) error {
	return fmt.Errorf("its gzip data is cut short or damaged (%w): copy or compress it again", err)
}
