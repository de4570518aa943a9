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

// Backup writes the whole lab, as it is at one moment, to one file that only its owner can read. Others may use the
// database meanwhile. It replaces an earlier backup of this lab only with a sound one, and no other file.
func (s *Store) Backup(ctx context.Context, path string) (Contents, error) {
	if err := s.mayReplace(ctx, path); err != nil {
		return Contents{}, err
	}
	if err := s.Check(ctx); err != nil {
		return Contents{}, err
	}
	f, err := os.CreateTemp(filepath.Dir(path), atomicfile.TempPrefix+"*")
	if err != nil {
		return Contents{}, fmt.Errorf("cannot create %s: %w", path, errors.Unwrap(err))
	}
	defer discard(f.Name())
	if err := errors.Join(f.Close(), s.copyTo(ctx, f.Name())); err != nil {
		return Contents{}, fmt.Errorf("cannot write %s: %w", path, err)
	}
	backup, _, err := connect(f.Name())
	if err != nil {
		return Contents{}, err
	}
	contents, err := backup.contents(ctx)
	// The date also tells a controller that it has gone back, if the file is simply copied into place.
	err = errors.Join(err, backup.Update(ctx, func(t *Tx) error {
		return errors.Join(t.exec("UPDATE controller SET backup = ?, connected = 0", t.now.Unix()), t.exec("UPDATE agents SET online = 0"))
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
	other := fmt.Errorf("%s exists, and is no backup of this lab: choose another name, or delete it first", path)
	old, _, err := connect(path)
	if err != nil {
		return other
	}
	defer old.Close()
	var taken int64
	if old.db.QueryRowContext(ctx, "SELECT backup FROM controller").Scan(&taken) != nil || taken == 0 || !s.sameLab(ctx, old) {
		return other
	}
	return nil
}

func (s *Store) sameLab(ctx context.Context, other *Store) bool {
	key, err := s.Key(ctx)
	otherKey, otherErr := other.Key(ctx)
	return err == nil && otherErr == nil && key.Equal(otherKey)
}
