package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/lockfile"
)

// restoringFile is a restored database on its way into place. While it is there, the folder holds no usable lab.
const restoringFile = File + ".restoring"

// Restoration says what a restore did.
type Restoration struct {
	Contents
	// Taken is when the backup was made. For a plain copy of a database it is the last sign of life in it.
	Taken time.Time `json:"taken"`
	// Replaced is the folder that now holds the earlier database, if there was one.
	Replaced string `json:"replaced,omitempty"`
	// Repeated lists the series that go on.
	Repeated []string `json:"repeated_jobs"`
	// Undone is nil if there was no earlier database of this lab that could be read.
	Undone *Undone `json:"undone"`
}

// Restore makes a backup the lab in a state folder, which it makes if need be. It keeps the database that was there,
// and takes over its revocations if it can be read. That of another lab is replaced only with force.
func Restore(ctx context.Context, dir, backup string, force bool) (r Restoration, err error) {
	if err := checkBackup(backup, dir); err != nil {
		return r, err
	}
	if err := makeFolder(dir); err != nil {
		return r, err
	}
	for _, name := range []string{ServeLock, CourierLock, setupLock} {
		release, err := lockfile.Acquire(ctx, filepath.Join(dir, name), 2*time.Second)
		if errors.Is(err, lockfile.ErrHeld) {
			return r, fmt.Errorf(`a controller is using %s: stop "tcprobe serve" first, as with "systemctl stop tcprobe-serve"`, dir)
		} else if err != nil {
			return r, err
		}
		defer release()
	}
	draft := filepath.Join(dir, draftFile)
	discard(draft)
	defer discard(draft)
	if err := copyDatabase(backup, draft); err != nil {
		return r, fmt.Errorf("cannot copy the backup into %s: %w", dir, err)
	}
	r, err = prepare(ctx, draft, force)
	if d, ok := errors.AsType[*damage](err); ok {
		return r, fmt.Errorf("%s is damaged, or is no backup of a lab: %w: try another; the state is as it was", backup, d.cause)
	} else if err != nil {
		return r, err
	}
	r.Replaced, err = install(dir)
	return r, err
}

func checkBackup(backup, dir string) error {
	f, err := os.Open(backup)
	if err != nil {
		return fmt.Errorf("cannot read the backup: %w", err)
	}
	defer f.Close()
	info, err := f.Stat()
	if live, liveErr := os.Stat(filepath.Join(dir, File)); err == nil && liveErr == nil && os.SameFile(info, live) {
		return fmt.Errorf(`%s is the lab's own database: name a file that "tcprobe backup" wrote`, backup)
	}
	const magic = "SQLite format 3\x00"
	head := make([]byte, len(magic))
	if _, _ = io.ReadFull(f, head); string(head) != magic {
		return fmt.Errorf(`%s is no backup of a lab: name a file that "tcprobe backup" wrote; `+
			"for an archive of a state folder, unpack it in an empty folder and name the %s there", backup, File)
	}
	return nil
}

// copyDatabase also copies the log that a plain copy of a state folder may have, which holds its last transactions.
func copyDatabase(from, to string) error {
	for _, ending := range []string{"", "-wal"} {
		source, err := os.Open(from + ending)
		if errors.Is(err, fs.ErrNotExist) && ending != "" {
			break
		} else if err != nil {
			return err
		}
		defer source.Close()
		if err := touch(to + ending); err != nil {
			return err
		}
		target, err := os.OpenFile(to+ending, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = io.Copy(target, source)
		if err = errors.Join(err, target.Sync(), target.Close()); err != nil {
			return err
		}
	}
	return nil
}

// prepare checks and migrates the copy of a backup, and compares it with the database beside it.
func prepare(ctx context.Context, draft string, force bool) (r Restoration, err error) {
	s, _, err := connect(draft)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if err := s.Check(ctx); err != nil {
		return r, err
	}
	if err := s.migrate(); err != nil {
		return r, err
	}
	was, err := s.predecessor(ctx, force)
	if err != nil {
		return r, err
	}
	if err := s.Update(ctx, func(t *Tx) (err error) {
		var taken int64
		err = t.row(`UPDATE controller SET connected = 0, backup = iif(backup, backup,
			max(1, (SELECT coalesce(max(last_seen), 0) FROM agents), (SELECT coalesce(max(stored), 0) FROM runs))) RETURNING backup`).Scan(&taken)
		if r.Taken = unix(taken); err == nil && was != nil {
			r.Undone, err = s.succeed(t, *was)
		}
		schedules, listing := t.schedules()
		r.Repeated = []string{}
		for _, schedule := range schedules {
			r.Repeated = append(r.Repeated, schedule.Job)
		}
		return errors.Join(err, listing)
	}); err != nil {
		return r, err
	}
	if r.Contents, err = s.contents(ctx); err != nil {
		return r, err
	}
	_, err = s.db.ExecContext(ctx, "PRAGMA journal_mode = WAL; PRAGMA wal_checkpoint(TRUNCATE)")
	return r, s.diagnose(err)
}

// predecessor reads the database that s will replace. It returns nil if there is none of this lab that can be read.
func (s *Store) predecessor(ctx context.Context, force bool) (*census, error) {
	if info, err := os.Stat(filepath.Join(s.Dir, File)); err != nil || info.Size() == 0 {
		return nil, nil
	}
	old, found, err := connect(filepath.Join(s.Dir, File))
	if err != nil {
		return nil, nil
	}
	defer old.Close()
	if _, err := old.Key(ctx); err != nil {
		return nil, nil
	}
	was, err := view(ctx, old, func(t *Tx) (census, error) { return t.census(found) })
	switch same := s.sameLab(ctx, old); {
	case !same && !force && (err != nil || len(was.agents)+len(was.results) > 0):
		return nil, fmt.Errorf("%s holds another lab than the backup's: check --state, or add --force to replace it", s.Dir)
	case !same || was.agents == nil:
		return nil, nil
	}
	return &was, nil // as far as it could be read
}

// install puts the draft in place, and returns the folder that the old database went to with its side files.
func install(dir string) (replaced string, err error) {
	path, restoring := filepath.Join(dir, File), filepath.Join(dir, restoringFile)
	if err := atomicfile.Rename(filepath.Join(dir, draftFile), restoring); err != nil {
		return "", err
	}
	for _, ending := range append([]string{""}, sideFiles...) {
		if !exists(path + ending) {
			continue
		}
		if replaced == "" {
			if replaced, err = os.MkdirTemp(dir, time.Now().UTC().Format("replaced-20060102-150405-")); err != nil {
				return "", errors.Join(err, os.Remove(restoring))
			}
		}
		if err := atomicfile.Rename(path+ending, filepath.Join(replaced, File+ending)); err != nil {
			if ending == "" { // on Windows, another command has it open
				return "", errors.Join(err, os.Remove(restoring), os.Remove(replaced))
			}
			return replaced, err
		}
	}
	return replaced, atomicfile.Rename(restoring, path)
}
