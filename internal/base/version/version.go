// Package version says which build of tcprobe is running.
package version

import (
	"runtime/debug"
	"sync"
)

// stamp is set by the release build, through the linker's -X flag.
var stamp string

// String returns the release stamp, or the module version that Go recorded, or "devel".
func String() string { return read() }

var read = sync.OnceValue(func() string {
	if stamp != "" {
		return stamp
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
})
