package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

// Contents is what a backup holds.
type Contents struct {
	Agents  int `json:"agents"`
	Jobs    int `json:"jobs"`
	Results int `json:"results"`
}

func (s *Store) contents(ctx context.Context) (Contents, error) {
	return view(ctx, s, func(t *Tx) (c Contents, err error) {
		err = t.row("SELECT (SELECT count(*) FROM agents WHERE NOT revoked), (SELECT count(*) FROM jobs), (SELECT count(*) FROM runs)").
			Scan(&c.Agents, &c.Jobs, &c.Results)
		return c, err
	})
}

// Backup writes the whole lab in a state folder, as it is at one moment, to one file that only its owner can read.
// Others may use the database meanwhile. Nothing is migrated, so the release that wrote the lab can open the copy.
// It replaces an earlier backup of this lab only with a sound one, and no other file.
func Backup(ctx context.Context, dir, path string) (Contents, error) {
	if err := inspect(dir); err != nil {
		return Contents{}, err
	}
	s, _, err := connect(filepath.Join(dir, File))
	if err != nil {
		return Contents{}, err
	}
	defer s.Close()
	if err := s.mayReplace(ctx, path); err != nil {
		return Contents{}, err
	}
	if err := s.Check(ctx); err != nil {
		return Contents{}, err
	}
	return s.backUp(ctx, path)
}

func (s *Store) backUp(ctx context.Context, path string) (Contents, error) {
	f, err := os.CreateTemp(filepath.Dir(path), atomicfile.TempPrefix+"*")
	if err != nil {
		return Contents{}, fmt.Errorf("cannot create %s: %w", path, errors.Unwrap(err))
	}
	defer discard(f.Name())
	if err := errors.Join(f.Close(), s.copyTo(ctx, f.Name())); err != nil {
		return Contents{}, fmt.Errorf("cannot write %s: %w", path, err)
	}
	backup, found, err := connect(f.Name())
	if err != nil {
		return Contents{}, err
	}
	contents, err := backup.contents(ctx)
	err = errors.Join(err, backup.Update(ctx, func(t *Tx) error {
		err := t.exec("UPDATE controller SET connected = 0; UPDATE agents SET online = 0")
		if found == 1 {
			return err
		}
		// The date also tells a controller that it has gone back, if the file is simply copied into place.
		return errors.Join(err, t.exec("UPDATE controller SET backup = ?", t.now.Unix()))
	}), backup.Close(), syncFile(f.Name()))
	if err != nil {
		return Contents{}, err
	}
	return contents, atomicfile.Rename(f.Name(), path)
}

// copyTo writes a snapshot to an empty file.
func (s *Store) copyTo(ctx context.Context, path string) error {
	absolute, err := filepath.Abs(path) // a relative name could pass for a URI
	if err == nil {
		_, err = s.db.ExecContext(ctx, "VACUUM INTO ?", absolute)
	}
	return err
}

func syncFile(path string) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// mayReplace refuses a target that is anything but missing, empty, or a backup of this lab.
func (s *Store) mayReplace(ctx context.Context, path string) error {
	info, err := os.Stat(path)
	folder, folderErr := os.Stat(filepath.Dir(path))
	if own, ownErr := os.Stat(s.Dir); errors.Join(folderErr, ownErr) == nil && os.SameFile(folder, own) &&
		(strings.HasPrefix(filepath.Base(path), File) || strings.HasSuffix(path, ".lock")) {
		return fmt.Errorf("%s is a name that the lab itself uses: put the backup on another disk", path)
	}
	switch {
	case err != nil || info.Mode().IsRegular() && info.Size() == 0:
		return nil
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not an ordinary file: name the file to write, such as tcprobe-backup.db", path)
	}
	if !s.IsBackup(ctx, path) {
		return fmt.Errorf("%s exists, and is no backup of this lab: choose another name, or delete it first", path)
	}
	return nil
}

// IsBackup reports whether a file is a backup of this lab that has not served since.
func (s *Store) IsBackup(ctx context.Context, path string) (is bool) {
	old, found, err := connect(path)
	if err != nil {
		return false
	}
	defer old.Close()
	query := "SELECT backup != 0 FROM controller"
	if found == 1 { // it has no place for a date, but a lab in use has a log
		query = "SELECT journal_mode != 'wal' FROM pragma_journal_mode"
	}
	return old.db.QueryRowContext(ctx, query).Scan(&is) == nil && is && s.sameLab(ctx, old)
}

func (s *Store) sameLab(ctx context.Context, other *Store) bool {
	key, err := s.Key(ctx)
	otherKey, otherErr := other.Key(ctx)
	return err == nil && otherErr == nil && key.Equal(otherKey)
}
