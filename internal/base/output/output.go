// Package output writes the files that users name, so that a slip costs nothing that they cannot make again.
package output

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// Kind is one kind of output. The package that knows its format defines it.
type Kind struct {
	// Name is as in "it is not a result file".
	Name string
	// Endings are those of the well-known ones that are true of the output, the usual one first.
	Endings []string
	// Replaceable returns nil if a file that is not empty is of this kind and holds no more than the output would.
	// If not, it returns [ErrOtherKind], or says what else the file holds.
	Replaceable func(file *io.SectionReader) error
}

// ErrOtherKind says that a file is not of the output's kind.
var ErrOtherKind = errors.New("it is another kind of file")

// wellKnown lists endings by which programs choose how to read a file. The last ones are those of a lab's own files.
var wellKnown = strings.Fields(`.7z .arrow .bz2 .cbor .ckpt .csv .docx .feather .gguf .gz .h5 .hdf5 .htm .html .ipynb .jpeg .jpg .json
	.mat .md .mtx .nc .npy .npz .ods .onnx .parquet .pdf .pickle .pkl .png .pt .pth .py .safetensors .svg .tar .tex .toml .tsv .txt
	.xls .xlsx .xml .xz .yaml .yml .zip .zst .sqlite .db .db-journal .db-shm .db-wal .lock`)

// Check refuses what [Kind.Write] would, so that a command can do so before it spends any time. It also refuses a
// path that leads to the same file as one of the others, which the command reads or writes too. No path is no output.
func (k Kind) Check(path string, others ...string) error {
	if path == "" {
		return nil
	}
	target, err := k.target(path)
	if err == nil && slices.ContainsFunc(others, func(other string) bool { return same(target, other) }) {
		err = errors.New("the command also uses that file for something else: name a file of its own")
	}
	return named(path, err)
}

// Write puts what write produces at path, or in the file that path links to. On an error all stays as it was.
// A new file obeys the umask, and one that is replaced keeps its permissions.
func (k Kind) Write(path string, write func(io.Writer) error) error {
	target, err := k.target(path)
	if err != nil {
		return named(path, err)
	}
	var failed error
	err = atomicfile.Replace(target, func(w io.Writer) error {
		if failed = write(w); failed != nil {
			return failed
		}
		_, err := k.target(path) // that may have taken hours
		return err
	})
	if pathErr, ok := errors.AsType[*fs.PathError](failed); failed != nil && (!ok || !atomicfile.IsTemp(pathErr.Path)) {
		return failed
	}
	return named(path, err)
}

// target returns the file that would be written.
func (k Kind) target(path string) (string, error) {
	if path == "-" {
		return "", fmt.Errorf("it cannot go to standard output: name an ordinary file, such as out%s", k.Endings[0])
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() || path == "" || os.IsPathSeparator(path[len(path)-1]) {
		return "", fmt.Errorf("it is not an ordinary file: give a name such as out%s", k.Endings[0])
	}
	target, err := Follow(path)
	if err == nil {
		err = k.mayReplace(target)
	}
	if err != nil {
		return "", err
	}
	for _, name := range []string{path, target} {
		if ending := strings.ToLower(filepath.Ext(name)); slices.Contains(wellKnown, ending) && !slices.Contains(k.Endings, ending) {
			return "", fmt.Errorf("the ending %s names another format than that of %s: use %s", ending, k.Name, strings.Join(k.Endings, " or "))
		}
	}
	return target, nil
}

func (k Kind) mayReplace(path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	switch {
	case err != nil:
		return err
	case info.Mode().Perm()&0o222 == 0:
		err = errors.New("it is read-only")
	case info.Size() > 0:
		err = k.Replaceable(io.NewSectionReader(file, 0, info.Size()))
	}
	if errors.Is(err, ErrOtherKind) {
		err = fmt.Errorf("it exists, and is not %s", k.Name)
	}
	if err != nil {
		return fmt.Errorf("%w, so it is left as it is: name another file, or delete that one first", err)
	}
	return nil
}

// Follow returns the file that a path leads to through any symbolic links. The file need not exist, but its folder must.
func Follow(path string) (string, error) {
	const maxLinks = 40 // as on Linux
	for range maxLinks {
		dir, name := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(dir + ".")
		if err != nil {
			return "", fmt.Errorf("%w: name a file in a folder that exists", cause(err))
		}
		path = filepath.Join(dir, name)
		link, err := os.Readlink(path)
		if err != nil {
			return path, nil
		}
		if path = link; !filepath.IsAbs(link) {
			path = dir + string(filepath.Separator) + link // Join would take out a ".." that follows a link
		}
	}
	return "", errors.New("its symbolic links form a loop: name another file")
}

// same reports whether another path leads to the target, which need not exist yet.
func same(target, other string) bool {
	sameFile := func(x, y string) bool {
		first, errX := os.Stat(x)
		second, errY := os.Stat(y)
		return errX == nil && errY == nil && os.SameFile(first, second)
	}
	other, err := Follow(other)
	return err == nil && (sameFile(target, other) ||
		filepath.Base(target) == filepath.Base(other) && sameFile(filepath.Dir(target), filepath.Dir(other)))
}

// named puts the user's path in an error, in place of any that the system gave.
func named(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot write %s: %w", text.Line(path), cause(err))
}

func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	if linkErr, ok := errors.AsType[*os.LinkError](err); ok {
		return linkErr.Err
	}
	return err
}
