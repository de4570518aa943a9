package gemm

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// startWriteBack sends what was written to a file on its way to the disk, so that the last sync has little to do.
func startWriteBack(out io.Writer) {
	if file, ok := out.(*os.File); ok {
		_ = unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // that sync reports any fault
	}
}
