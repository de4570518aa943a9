package service

import (
	"os"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

// outdated reports whether an installed unit differs from what an install would write now: it is from another version,
// or the machine has gained a group since.
func (u unit) outdated() bool {
	script, dropIn, err := u.render()
	differs := func(path, want string) bool {
		have, err := os.ReadFile(path)
		return err == nil && string(have) != want
	}
	return err == nil && (differs(u.path, script) || differs(u.dropIn(), dropIn))
}

// refresh rewrites the one file of a packaged service that the package does not hold. A service that runs a copy of
// the program keeps the unit that came with that copy, until the next install replaces both.
func (u unit) refresh() error {
	if exists(u.path) || !u.registered() {
		return nil
	}
	_, dropIn, err := u.render()
	if err != nil {
		return err
	}
	return atomicfile.Write(u.dropIn(), []byte(dropIn), 0o644)
}
