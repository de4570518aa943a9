package fleettest

import (
	"errors"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// disk is a file system of its own, which a test can fill.
type disk struct{ dir string }

func newDisk(tb testing.TB) disk {
	d := disk{tb.TempDir()}
	if err := syscall.Mount("tmpfs", d.dir, "tmpfs", 0, "size=1g,mode=700"); err != nil {
		testenv.Skip(tb, "needs to mount a tmpfs, as root can: %v", err)
	}
	tb.Cleanup(func() { Check(syscall.Unmount(d.dir, syscall.MNT_DETACH)) })
	return d
}

// fill leaves no room, by shrinking the disk to what it holds. A process may write between the look and the change.
func (d disk) fill() {
	for err := error(syscall.EINVAL); err != nil; {
		var s syscall.Statfs_t
		Check(syscall.Statfs(d.dir, &s))
		if err = d.resize("nr_blocks=" + strconv.FormatUint(max(s.Blocks-s.Bfree, 1), 10)); !errors.Is(err, syscall.EINVAL) {
			Check(err)
		}
	}
}

func (d disk) mend() { Check(d.resize("size=1g")) }

func (d disk) resize(option string) error {
	return syscall.Mount("", d.dir, "", syscall.MS_REMOUNT, option)
}

// labOn returns a lab whose state is on a disk.
func labOn(tb testing.TB, d disk) *Lab {
	l := &Lab{State: filepath.Join(d.dir, "controller"), Log: NewLog(tb, "the controller"), tb: tb}
	l.Store = Must(store.Create(l.State))
	tb.Cleanup(func() { Check(l.Store.Close()) })
	return l
}

func TestControllerOutlivesAFullDisk(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	disk := newDisk(t)
	l := labOn(t, disk)
	serve := l.serveProcess("--listen", FreeAddress())
	d := newDesk(t, program()).start(l.Invite(2))
	l.awaitResults(1)
	d.drained()
	d.Stop()
	l.Online(0)
	job, token := l.Submit(quick), l.Invite(1)

	// With the log folded in, any write needs room. A connection must need none.
	l.tamper("PRAGMA wal_checkpoint(TRUNCATE)")
	disk.fill()
	d.start("")
	newcomer := newDesk(t, program()).start(token)
	serve.Log.Await(t, "free some space")
	for range 20 {
		Must(agent.Check(t.Context(), d.state))
	}
	if l.Results() != 1 {
		t.Fatal("the disk was not full")
	}
	disk.mend()
	d.start("")
	l.Reach(job, store.Done)
	newcomer.drained()
	if l.Online(2); serve.Ended() {
		t.Error("the controller ended")
	}
}
