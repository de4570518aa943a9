// Package statedir knows where each platform keeps state, and makes folders that other users cannot read.
package statedir

import (
	"cmp"
	"os"
	"path/filepath"
	"runtime"
)

// Controller returns the controller's default state folder. For root on Linux, and on Windows if the controller is
// installed, that is the folder of the service, so that "tcprobe report" reads what the service collected.
func Controller() string {
	if runtime.GOOS == "linux" && os.Geteuid() == 0 {
		return "/var/lib/tcprobe"
	}
	return cmp.Or(servedFolder(), User("controller"))
}

// User returns the named state folder of the current user.
func User(name string) string {
	base := os.Getenv("XDG_STATE_HOME")
	home, _ := os.UserHomeDir() // with no home, the folder is under the current one
	switch {
	case runtime.GOOS == "windows":
		base, _ = os.UserCacheDir() // %LocalAppData%, which does not roam: an identity belongs to one machine
	case filepath.IsAbs(base):
	case runtime.GOOS == "darwin":
		base = filepath.Join(home, "Library", "Application Support")
	default:
		base = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(base, "tcprobe", name)
}

// Make creates dir, and its parents, if it is missing. Only the current user and administrators can read a folder
// that it creates, or the files made in it later. A folder that exists keeps its permissions.
func Make(dir string) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return makePrivate(dir)
}
