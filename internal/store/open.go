package store

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	_ "modernc.org/sqlite" // the driver

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

const (
	// setupLock is held by whoever makes, migrates or replaces the database.
	setupLock = "create.lock"
	// draftFile is a database that is not yet the lab's.
	draftFile = File + ".new"
)

// ErrNoState says that no controller has used the folder.
var ErrNoState = errors.New("no controller has used this state folder")

// Open opens the database in a state folder, and migrates one of an earlier release. It makes no new lab.
func Open(dir string) (*Store, error) {
	if err := inspect(dir); err != nil {
		return nil, err
	}
	s, found, err := connect(filepath.Join(dir, File))
	if err != nil {
		return nil, err
	}
	if found == 0 {
		return nil, errors.Join(damaged(s.path, errors.New("it holds no lab")), s.Close())
	}
	if found < version {
		if err := setUp(dir, s.upgrade); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot migrate the database from version %d, and it is left as it was: %w", found, err), s.Close())
		}
	}
	// A backup has no log, so that it is one file. It works without one too, as it must where it cannot be written.
	if mode := ""; s.db.QueryRow("PRAGMA journal_mode").Scan(&mode) == nil && mode != "wal" {
		_ = setUp(dir, func() error {
			_, err := s.db.Exec("PRAGMA journal_mode = WAL")
			return err
		})
	}
	return s, nil
}

// inspect tells a folder that never held a lab from one that has lost it. SQLite would take both for a new database.
func inspect(dir string) error {
	path := filepath.Join(dir, File)
	if exists(filepath.Join(dir, restoringFile)) {
		return fmt.Errorf(`a restore of %s has not finished: run "tcprobe restore FILE" again`, dir)
	}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		if log, err := os.Stat(path + "-wal"); err == nil && log.Size() > 0 && !exists(path) {
			return damaged(path, errors.New("it is missing, though its -wal file is there"))
		}
		return fmt.Errorf(`%s: %w: start "tcprobe serve", or name the right folder with --state`, dir, ErrNoState)
	case err != nil:
		return fmt.Errorf("%w: run as the user who owns the state folder", err)
	case info.Size() == 0:
		return damaged(path, errors.New("it is empty"))
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Create opens the database in a state folder, and makes both if they are missing.
func Create(dir string) (*Store, error) {
	if s, err := Open(dir); !errors.Is(err, ErrNoState) {
		return s, err
	}
	if err := makeFolder(dir); err != nil {
		return nil, err
	}
	if err := setUp(dir, func() error {
		if exists(filepath.Join(dir, File)) {
			return nil
		}
		return found(dir)
	}); err != nil {
		return nil, err
	}
	return Open(dir)
}

func makeFolder(dir string) error {
	if err := statedir.Make(dir); err != nil {
		return fmt.Errorf("cannot make the state folder: %w: choose another with --state", err)
	}
	return errors.Join(touch(filepath.Join(dir, ServeLock)), touch(filepath.Join(dir, CourierLock)), touch(filepath.Join(dir, setupLock)))
}

// touch makes an empty file, if there is none, for the folder's owner alone. SQLite gives its side files the mode and
// the owner of the database.
func touch(path string) error {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	statedir.HandOver(f)
	return f.Close()
}

// setUp runs a change to the database as a whole. SQLite does not wait for others in some of those, so users take turns.
func setUp(dir string, change func() error) error {
	path := filepath.Join(dir, setupLock)
	if err := touch(path); err != nil {
		return err
	}
	release, err := lockfile.Acquire(context.Background(), path, 10*time.Minute)
	if err != nil {
		return err
	}
	defer release()
	return change()
}

// found makes a new lab. The database gets its name only when it is complete.
func found(dir string) error {
	draft := filepath.Join(dir, draftFile)
	discard(filepath.Join(dir, File)) // for its side files
	discard(draft)
	defer discard(draft)
	if err := touch(draft); err != nil {
		return err
	}
	s, _, err := connect(draft)
	if err != nil {
		return err
	}
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed)
	if err = s.migrate(); err == nil {
		_, err = s.db.Exec("INSERT INTO controller (seed) VALUES (?); PRAGMA journal_mode = WAL", seed)
	}
	if err = errors.Join(err, s.Close()); err != nil {
		return err
	}
	return atomicfile.Rename(draft, filepath.Join(dir, File))
}

// sideFiles are the endings of the files that belong to a database, and must never meet another.
var sideFiles = []string{"-wal", "-shm", "-journal"}

func discard(database string) {
	for _, ending := range append(sideFiles, "") {
		_ = os.Remove(database + ending)
	}
}

// connect opens a database as it is, and returns its version.
func connect(path string) (s *Store, found int, err error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, 0, err
	}
	// A receipt promises that a result is on the disk, hence synchronous(FULL).
	source := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(absolute), "/"),
		RawQuery: "mode=rw&_txlock=immediate&_pragma=busy_timeout(60000)&_pragma=synchronous(FULL)&_pragma=foreign_keys(1)"}
	db, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, 0, err
	}
	db.SetMaxOpenConns(8)
	s = &Store{Dir: filepath.Dir(path), path: path, db: db}
	switch err = db.QueryRow("PRAGMA user_version").Scan(&found); {
	case err != nil:
		err = s.diagnose(err)
	case found > version:
		err = fmt.Errorf("%s is of version %d, and this tcprobe knows %d: upgrade tcprobe", path, found, version)
	default:
		return s, found, nil
	}
	return nil, 0, errors.Join(err, db.Close())
}
