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
const accountComment = "tcprobe agent"

func (u unit) prepare(undo *rollback) error {
	if _, _, err := u.render(); err != nil {
		return err
	}
	if !u.User {
		if err := checkOnlyRootWrites(u.Program); err != nil {
			return err
		}
	}
	if err := undo.mkdir(u.Dir, 0o700); err != nil || u.User || u.Dir == systemDir {
		return err
	}
	// systemd lends the service a user ID, and hands it the usual state folder at each start. Any other folder needs an
	// account that lasts, which systemd then uses instead.
	if _, err := user.Lookup(name); err != nil {
		if _, err := run("systemd-sysusers", "--inline", fmt.Sprintf("u %s - %q", name, accountComment)); err != nil {
			return err
		}
		undo.add(removeAccount)
	}
	account, err := user.Lookup(name)
	if err != nil {
		return err
	}
	uid, _ := strconv.Atoi(account.Uid)
	gid, _ := strconv.Atoi(account.Gid)
	before, err := os.Stat(u.Dir)
	if err != nil {
		return err
	}
	undo.add(func() error {
		owner := before.Sys().(*syscall.Stat_t)
		return errors.Join(os.Chown(u.Dir, int(owner.Uid), int(owner.Gid)), os.Chmod(u.Dir, before.Mode()))
	})
	return errors.Join(os.Chown(u.Dir, uid, gid), os.Chmod(u.Dir, 0o700))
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
			return fmt.Errorf("users other than root can change %s, and so could replace the agent: run \"chown root %[1]s; chmod go-w %[1]s\"", path)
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
	err := errors.Join(os.RemoveAll("/var/cache/"+name), os.RemoveAll("/var/cache/private/"+name))
	if u.Dir == systemDir {
		err = errors.Join(err, os.RemoveAll("/var/lib/private/"+name))
		_ = os.Remove(systemDir) // it may be a mount point
	}
	return errors.Join(err, removeAccount())
}

func removeAccount() error {
	if account, err := user.Lookup(name); err != nil || account.Name != accountComment {
		return nil
	}
	_, err := run("userdel", name)
	// Some systems keep the group, and systemd cannot lend a user whose name a group has.
	if _, missing := user.LookupGroup(name); err == nil && missing == nil {
		_, err = run("groupdel", name)
	}
	return err
}
