package service

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

// asideSuffix marks a replaced file that is kept until the install has succeeded.
const asideSuffix = ".replaced-"

// rollback records how to take back each step of an install.
type rollback struct {
	steps []func() error
	aside []string // replaced files
}

// add records the reverse of a step.
func (r *rollback) add(undo func() error) { r.steps = append(r.steps, undo) }

// run takes back every step, the latest first, and carries on past errors.
func (r *rollback) run() error {
	var errs []error
	for _, undo := range slices.Backward(r.steps) {
		errs = append(errs, undo())
	}
	return errors.Join(errs...)
}

// mkdir makes dir and its missing parents, whatever the umask. Undoing it removes those that are empty again.
func (r *rollback) mkdir(dir string, perm fs.FileMode) error {
	if exists(dir) || filepath.Dir(dir) == dir {
		return nil
	}
	if err := r.mkdir(filepath.Dir(dir), 0o755); err != nil {
		return err
	}
	if err := os.Mkdir(dir, perm); err != nil {
		return err
	}
	r.add(func() error {
		_ = os.Remove(dir)
		return nil
	})
	return os.Chmod(dir, perm)
}

// write makes path hold data.
func (r *rollback) write(path string, data []byte, perm fs.FileMode) error {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	if err := r.mkdir(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := r.remove(path); err != nil {
		return err
	}
	return atomicfile.Write(path, data, perm)
}

// remove moves the file at path aside, if there is one. Undoing it also removes whatever has taken its place.
// Windows can rename a running program, though it cannot delete or overwrite one.
func (r *rollback) remove(path string) error {
	aside := path + asideSuffix + rand.Text()[:8]
	switch err := os.Rename(path, aside); {
	case errors.Is(err, fs.ErrNotExist):
		r.add(func() error { return removeFile(path) })
	case err != nil:
		return err
	default:
		r.add(func() error { return os.Rename(aside, path) })
		r.aside = append(r.aside, aside)
	}
	return nil
}

// commit drops the replaced files.
func (r *rollback) commit() {
	for _, path := range r.aside {
		_ = os.Remove(path) // a program that is still running stays until uninstall
	}
}

// snapshot reads the files under dir, and returns a function that makes dir hold just those again. The service owns
// the folder, so a link in it must not lead an administrator out.
func snapshot(dir string) (restore func() error, err error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	files := map[string][]byte{}
	err = fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[path], err = root.ReadFile(path)
		}
		return err
	})
	return func() error {
		root, err := os.OpenRoot(dir)
		if err != nil {
			return err
		}
		defer root.Close()
		// Nothing is deleted until all that was lost is back.
		for path, data := range files {
			if now, readErr := root.ReadFile(path); readErr != nil || !bytes.Equal(now, data) {
				err = errors.Join(err, root.MkdirAll(filepath.Dir(path), 0o700), root.WriteFile(path, data, 0o600))
			}
		}
		if err != nil {
			return err
		}
		var paths []string
		err = fs.WalkDir(root.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
			if _, kept := files[path]; !kept && path != "." {
				paths = append(paths, path)
			}
			return err
		})
		for _, path := range slices.Backward(paths) {
			// Wine lacks the call behind root.Remove. The walk followed no link, and the service is stopped.
			_ = os.Remove(filepath.Join(dir, path)) // a folder that holds a kept file stays
		}
		return err
	}, err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// removeFile removes a file that need not exist.
func removeFile(path string) error {
	if !exists(path) {
		return nil
	}
	return os.Remove(path)
}
