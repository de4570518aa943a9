package store

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

// version is the version of the schema, which SQLite keeps as user_version.
const version = 3

// schema/N.sql takes a database from version N-1 to N. A new database goes through them all, so it cannot differ from
// a migrated one.
//
//go:embed schema/*.sql
var schema embed.FS

// upgrade migrates the lab of an earlier release, and first keeps a copy that the earlier release can go back to.
// The caller holds [setupLock].
func (s *Store) upgrade() error {
	var found int
	if err := s.db.QueryRow("PRAGMA user_version").Scan(&found); err != nil || found >= version {
		return s.diagnose(err)
	}
	if lockfile.Held(filepath.Join(s.Dir, ServeLock)) || lockfile.Held(filepath.Join(s.Dir, CourierLock)) {
		return errors.New(`an older tcprobe is serving it: stop that first, or restart it as this release with "systemctl restart tcprobe-serve"`)
	}
	kept := fmt.Sprintf("%s.version-%d", s.path, found)
	if _, err := s.backUp(context.Background(), kept); err != nil {
		return fmt.Errorf("a copy must be kept first: %w", s.diagnose(err))
	}
	if f, err := os.Open(kept); err == nil {
		statedir.HandOver(f)
		_ = f.Close()
	}
	return s.migrate()
}

// migrate brings the database to this version in one transaction, so a crash leaves it at one version or the other.
func (s *Store) migrate() error {
	return s.Update(context.Background(), func(t *Tx) error {
		var found int
		if err := t.row("PRAGMA user_version").Scan(&found); err != nil || found >= version {
			return err
		}
		for next := found + 1; next <= version; next++ {
			statements, err := schema.ReadFile(fmt.Sprintf("schema/%d.sql", next))
			if err == nil {
				err = t.exec(string(statements))
			}
			if err != nil {
				return err
			}
		}
		if err := t.reread(); err != nil {
			return err
		}
		return t.exec(fmt.Sprintf("PRAGMA user_version = %d", version))
	})
}
