package store

import (
	"errors"
	"fmt"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// ErrDamaged says that only a backup can mend the database.
var ErrDamaged = errors.New("the database is damaged")

// damage is an [ErrDamaged] with its cause and its remedy.
type damage struct {
	path  string
	cause error
}

func damaged(path string, cause error) error { return &damage{path, cause} }

func (d *damage) Is(target error) bool { return target == ErrDamaged }

func (d *damage) Error() string {
	return fmt.Sprintf(`%s: %v: %v: stop "tcprobe serve", and go back to a backup with "tcprobe restore FILE"; `+
		"with no backup, move %s* away to start a new lab", d.path, ErrDamaged, d.cause, File)
}

// diagnose adds the remedy to an error of SQLite. It leaves any other as it is.
func (s *Store) diagnose(err error) error {
	var fault *sqlite.Error
	if !errors.As(err, &fault) {
		return err
	}
	const primary = 0xff // the rest of a code refines it
	if strings.Contains(fault.Error(), "no such table") {
		return damaged(s.path, fault)
	}
	switch fault.Code() & primary {
	case sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB:
		return damaged(s.path, fault)
	case sqlite3.SQLITE_FULL:
		return fmt.Errorf("%s: %w: free some space on its disk", s.path, fault)
	case sqlite3.SQLITE_IOERR:
		return fmt.Errorf("%s: %w: check its disk, and the free space there", s.path, fault)
	case sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM:
		return fmt.Errorf("%s: %w: run as the user who owns the state folder, and check that it can be written", s.path, fault)
	}
	return fmt.Errorf("%s: %w", s.path, err)
}
