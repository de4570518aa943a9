//go:build !cgo || !(linux || windows)

package driver

import (
	"runtime"
	"time"
)

// unavailable is the answer to every call in a build that cannot load Vulkan.
func unavailable() error {
	if runtime.GOOS != "linux" && runtime.GOOS != "windows" {
		return absent("tcprobe does not load Vulkan on " + runtime.GOOS + ". Probe GPUs on Linux or Windows")
	}
	return absent("this tcprobe cannot load Vulkan, because it was built without cgo. " +
		"Use a release for this system, or build with CGO_ENABLED=1 and a C compiler")
}

// Context and Program stand in for the types of a build with cgo.
type (
	Context struct{ Memory [Bindings][]byte }
	Program struct{ Texts []Text }
)

//revive:disable:exported The documentation is in list.go and context.go.

func List() ([]Properties, error)                                   { return nil, unavailable() }
func Open(int, [Bindings]int) (*Context, error)                     { return nil, unavailable() }
func (*Context) Close()                                             {}
func (*Context) Compile([]byte, []uint32) (Program, error)          { return Program{}, unavailable() }
func (*Context) Run(Program, int, Arguments) (time.Duration, error) { return 0, unavailable() }
