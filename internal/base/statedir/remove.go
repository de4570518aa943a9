package statedir

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
)

// RemoveAll is [os.RemoveAll] that also works under Wine, which lacks the call with which Go empties a folder.
func RemoveAll(path string) error {
	err := os.RemoveAll(path)
	if err == nil || runtime.GOOS != "windows" {
		return err
	}
	var paths []string
	_ = filepath.WalkDir(path, func(path string, _ fs.DirEntry, _ error) error { // it follows no link
		paths = append(paths, path)
		return nil
	})
	for _, path := range slices.Backward(paths) {
		err = os.Remove(path) // the last is the top, which fails if anything has stayed
	}
	return err
}
