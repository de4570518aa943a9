package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

// damageLife is how long the agent reports a damaged file, if no job shows sooner that all is well.
const damageLife = 24 * time.Hour

// forgetOldDamage ends the report of a damaged file once it is old, or someone has emptied the folder that it went to.
func (a *agent) forgetOldDamage() {
	if a.lastDamage != "" && (time.Since(a.damagedAt) > damageLife || a.diskFault == "" && count(a.path(asideDir)) == 0) {
		a.forgetDamage()
	}
}

func (a *agent) forgetDamage() {
	a.resolved(a.lastDamage)
	a.lastDamage = ""
}

// resolved takes a fault that has ended out of the status. The log keeps it.
func (a *agent) resolved(fault string) {
	if a.status.LastError == fault {
		a.status.LastError, a.status.LastErrorTime = "", time.Time{}
	}
}

// writeFault describes a failed write without naming the temporary file, which differs each time.
func writeFault(state string, err error) string {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return fmt.Sprintf("cannot write in %s: %v: free some space, or mend the folder's permissions", state, err)
}

// CheckState reports whether the agent can write in its state folder. An agent that cannot is unable to say so in its
// status, so this writes a small file, and removes it.
func CheckState(state string) error {
	for _, dir := range []string{state, filepath.Join(state, jobsDir), filepath.Join(state, outboxDir)} {
		if err := tryWriting(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return errors.New(writeFault(dir, err))
		}
	}
	return nil
}

func tryWriting(dir string) error {
	info, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if runtime.GOOS != "windows" && info.Mode()&0o200 == 0 { // an administrator could write there, and the agent could not
		return fs.ErrPermission
	}
	f, err := os.CreateTemp(dir, atomicfile.TempPrefix)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.WriteString("\n")
	return cmp.Or(err, f.Close())
}
