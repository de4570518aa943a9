package main

import (
	"archive/zip"
	"errors"
	"io"
	"os"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

// writeZip archives the contents of dir with no folder around them, since Windows makes one when it extracts.
func writeZip(path, dir string) error {
	return atomicfile.WriteFunc(path, 0o644, func(w io.Writer) error {
		archive := zip.NewWriter(w)
		return errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close())
	})
}
