package store

import (
	"context"
	"embed"
	"fmt"
)

// version is the version of the schema, which SQLite keeps as user_version.
const version = 2

// schema/N.sql takes a database from version N-1 to N. A new database goes through them all, so it cannot differ from
// a migrated one.
//
//go:embed schema/*.sql
var schema embed.FS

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
