//go:build !linux

package cpu

import "fmt"

// pin names the place of a thread, which the system may move between processors.
func pin(thread, _ int) string { return fmt.Sprint("thread ", thread) }
