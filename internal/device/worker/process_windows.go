package worker

import (
	"os"
	"syscall"

	"golang.org/x/sys/windows"
)

// childAttributes keeps a console from flashing up on the desktop.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: windows.DETACHED_PROCESS}
}

// takeStandardOutput keeps the pipe for replies. A library that is loaded later prints to standard error.
func takeStandardOutput() (*os.File, error) {
	return os.Stdout, windows.SetStdHandle(windows.STD_OUTPUT_HANDLE, windows.Handle(os.Stderr.Fd()))
}
