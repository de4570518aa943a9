//go:build !cgo || !(linux || windows)

package driver

import (
	"runtime"
	"time"

	"github.com/tcprobe/tcprobe/mma"
)

// unavailable is the answer to every call in a build that cannot load the driver.
func unavailable() error {
	if runtime.GOOS != "linux" && runtime.GOOS != "windows" {
		return absent("tcprobe cannot reach a GPU on " + runtime.GOOS + ": it loads NVIDIA's driver on Linux and Windows only. " +
			"This machine can still be the controller")
	}
	return absent("this tcprobe cannot reach a GPU, because it was built without cgo. " +
		"Use a release for this system, or build with CGO_ENABLED=1 and a C compiler")
}

// These stand in for the types of a build with cgo.
type (
	Context struct{}
	Module  struct{}
	Sensors struct{}
)

//revive:disable:exported The documentation is in cuda.go and nvml.go.

func Init() (int, error)                             { return 0, unavailable() }
func Count() (int, error)                            { return 0, unavailable() }
func Describe(int) (Properties, error)               { return Properties{}, unavailable() }
func NewContext(int) (Context, error)                { return Context{}, unavailable() }
func (Context) Do(func() error) error                { return unavailable() }
func (Context) Destroy() error                       { return unavailable() }
func Compile([]byte, string) (Module, string, error) { return Module{}, "", unavailable() }
func (Module) Unload() error                         { return unavailable() }
func (Module) Launch(int, int, ...Address) error     { return unavailable() }
func Allocate(int) (Address, error)                  { return 0, unavailable() }
func Free(Address) error                             { return unavailable() }
func Fill(Address, byte, int) error                  { return unavailable() }
func Upload(Address, []byte) error                   { return unavailable() }
func Download([]byte, Address) error                 { return unavailable() }
func Release() (string, error)                       { return "", unavailable() }
func OpenSensors(string) (*Sensors, error)           { return nil, unavailable() }
func (*Sensors) Close()                              {}
func (*Sensors) Use() Use                            { return Use{} }
func (*Sensors) Read() mma.Reading                   { return mma.Reading{} }

func (Module) Time(int, int, ...Address) (time.Duration, error) { return 0, unavailable() }
