package service

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// accountComment marks the account that the installer made, and that a purge may therefore remove.
func (u unit) accountComment() string { return "tcprobe " + u.role() }

func (u unit) prepare(undo *rollback) error {
	if _, _, err := u.render(); err != nil {
		return err
	}
	if !u.User {
		if err := checkOnlyRootWrites(u.Program); err != nil {
			return err
		}
	}
	for _, dir := range []string{u.Dir, u.backups} {
		if dir == "" {
			continue
		}
		err := undo.mkdir(dir, 0o700)
		if err == nil && !u.User && dir != u.systemDir() {
			err = u.own(undo, dir)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// own gives a folder to the service. systemd lends the service a user ID, and hands it the usual state folder at each
// start. Any other folder needs an account that lasts, which systemd then uses instead.
func (u unit) own(undo *rollback, dir string) error {
	if _, err := user.Lookup(u.name()); err != nil {
		if _, err := run("systemd-sysusers", "--inline", fmt.Sprintf("u %s - %q", u.name(), u.accountComment())); err != nil {
			return err
		}
		undo.add(u.removeAccount)
	}
	account, err := user.Lookup(u.name())
	if err != nil {
		return err
	}
	uid, _ := strconv.Atoi(account.Uid)
	gid, _ := strconv.Atoi(account.Gid)
	before, err := os.Stat(dir)
	if err != nil {
		return err
	}
	undo.add(func() error {
		owner := before.Sys().(*syscall.Stat_t)
		return errors.Join(os.Chown(dir, int(owner.Uid), int(owner.Gid)), os.Chmod(dir, before.Mode()))
	})
	return errors.Join(os.Chown(dir, uid, gid), os.Chmod(dir, 0o700))
}

// checkOnlyRootWrites refuses a place where another user could swap the program.
func checkOnlyRootWrites(path string) error {
	const staff = 50 // older Debian gives this group of administrators /usr/local
	for ; path != "/"; path = filepath.Dir(path) {
		info, err := os.Stat(path)
		if err != nil {
			continue // the installer will make it
		}
		owner := info.Sys().(*syscall.Stat_t)
		if owner.Uid != 0 || info.Mode()&0o002 != 0 || info.Mode()&0o020 != 0 && owner.Gid != 0 && owner.Gid != staff {
			return fmt.Errorf("users other than root can change %s, and so could replace the service: run \"chown root %[1]s; chmod go-w %[1]s\"", path)
		}
	}
	return nil
}

// handOver gives everything in the state folder to the folder's owner. systemd does that only when the owner changes.
func (u unit) handOver() error {
	if u.User {
		return nil
	}
	root, err := os.OpenRoot(u.Dir)
	if err != nil {
		return err
	}
	defer root.Close()
	info, err := root.Stat(".")
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	return fs.WalkDir(root.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return root.Lchown(path, int(owner.Uid), int(owner.Gid))
	})
}

func (u unit) purge() error {
	if u.User {
		return nil
	}
	// systemd keeps a lent user's folders under "private", and leaves links in the usual places.
	err := errors.Join(os.RemoveAll("/var/cache/"+u.name()), os.RemoveAll("/var/cache/private/"+u.name()))
	if u.Dir == u.systemDir() {
		err = errors.Join(err, os.RemoveAll("/var/lib/private/"+u.name()))
		_ = os.Remove(u.systemDir()) // it may be a mount point
	}
	return errors.Join(err, u.removeAccount())
}

func (u unit) removeAccount() error {
	if account, err := user.Lookup(u.name()); err != nil || account.Name != u.accountComment() {
		return nil
	}
	_, err := run("userdel", u.name())
	// Some systems keep the group, and systemd cannot lend a user whose name a group has.
	if _, missing := user.LookupGroup(u.name()); err == nil && missing == nil {
		_, err = run("groupdel", u.name())
	}
	return err
}
