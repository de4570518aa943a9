//go:build unix && !linux

package execunit

import "syscall"

// dieWithParent has nothing to ask of these systems. If this process is killed, the child sees its input close.
func dieWithParent(*syscall.SysProcAttr) {}
