//go:build unix

package statedir

import (
	"os"
	"path/filepath"
	"syscall"
)

// HandOver gives a new file to the owner of its folder, so that what root makes there stays of use to a service.
func HandOver(f *os.File) {
	if folder, err := os.Stat(filepath.Dir(f.Name())); err == nil && os.Geteuid() == 0 {
		owner := folder.Sys().(*syscall.Stat_t)
		_ = f.Chown(int(owner.Uid), int(owner.Gid)) // some file systems have no owners
	}
}
