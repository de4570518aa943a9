// Package atomicfile writes files that are whole or absent, even across a crash.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// TempPrefix starts the name of a file that is still being written. A crash can leave one behind.
const TempPrefix = ".tmp-"

// Write replaces the file at path with data.
func Write(path string, data []byte, perm fs.FileMode) error {
	return WriteFunc(path, perm, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// WriteFunc replaces the file at path with what write produces. On an error the old file stays as it was.
func WriteFunc(path string, perm fs.FileMode, write func(io.Writer) error) error {
	return replace(path, 0o600, func(f *os.File) error {
		if err := write(f); err != nil {
			return err
		}
		return f.Chmod(perm)
	})
}

// Replace is [WriteFunc] with the permissions of the file that is there, or else those that the umask leaves.
func Replace(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil {
		return WriteFunc(path, info.Mode().Perm(), write)
	}
	return replace(path, 0o666, func(f *os.File) error { return write(f) })
}

// IsTemp reports whether a path is that of a file that is still being written.
func IsTemp(path string) bool { return strings.HasPrefix(filepath.Base(path), TempPrefix) }

func replace(path string, perm fs.FileMode, write func(*os.File) error) error {
	dir := filepath.Dir(path)
	f, err := os.OpenFile(filepath.Join(dir, TempPrefix+rand.Text()), os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return &fs.PathError{Op: "cannot create", Path: path, Err: errors.Unwrap(err)}
	}
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return err
	}
	return syncDir(dir)
}

// Rename gives a file that is already on the disk its final name, and returns once that is on the disk too.
func Rename(from, to string) error {
	if err := rename(from, to); err != nil {
		return err
	}
	return syncDir(filepath.Dir(to))
}

// rename is os.Rename. Windows refuses while a reader has the old one open, which for our readers is a moment.
func rename(from, to string) error {
	for tries := 1; ; tries++ {
		err := os.Rename(from, to)
		if runtime.GOOS != "windows" || !errors.Is(err, fs.ErrPermission) || tries == 40 {
			return err
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// syncDir makes a rename durable. Windows cannot sync a folder, and NTFS journals the rename itself.
func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
