// Package store is the controller's database: its key and settings, the agents, the jobs and every result.
// Any number of processes may have it open at once.
package store

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	_ "modernc.org/sqlite" // the driver

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

// version is the version of the schema, which SQLite keeps as user_version.
const version = 1

// The files of a state folder.
const (
	File = "tcprobe.db"
	// ServeLock is held by "serve". CourierLock is held by the one process that talks to the agents.
	ServeLock   = "serve.lock"
	CourierLock = "courier.lock"
)

//go:embed schema.sql
var schema string

// ErrNoState says that no controller has used the folder.
var ErrNoState = errors.New("no controller has used this state folder")

// Store is an open database.
type Store struct {
	Dir string
	db  *sql.DB
}

// Open opens the database in a state folder. It creates nothing.
func Open(dir string) (*Store, error) {
	path := filepath.Join(dir, File)
	noState := fmt.Errorf(`%s: %w: start "tcprobe serve", or name the right folder with --state`, dir, ErrNoState)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, noState
	} else if err != nil {
		return nil, fmt.Errorf("%w: run as the user who owns the state folder", err)
	}
	s, found, err := open(dir)
	if err == nil && found == 0 {
		return nil, errors.Join(noState, s.Close())
	}
	return s, err
}

// Create opens the database in a state folder, and makes both if they are missing.
func Create(dir string) (*Store, error) {
	if s, err := Open(dir); !errors.Is(err, ErrNoState) {
		return s, err
	}
	if err := statedir.Make(dir); err != nil {
		return nil, fmt.Errorf("cannot make the state folder: %w: choose another with --state", err)
	}
	// SQLite does not wait for others while it changes the journal mode, so first users take turns.
	release, err := lockfile.Acquire(context.Background(), filepath.Join(dir, "create.lock"), time.Minute)
	if err != nil {
		return nil, err
	}
	defer release()
	// SQLite gives its side files the mode and the owner of the database.
	for _, name := range []string{File, ServeLock, CourierLock} {
		f, err := os.OpenFile(filepath.Join(dir, name), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
		if err == nil {
			err = f.Close()
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	s, found, err := open(dir)
	if err != nil || found > 0 {
		return s, err
	}
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed)
	if _, err = s.db.Exec("PRAGMA journal_mode = WAL"); err == nil {
		err = s.Update(context.Background(), func(tx *Tx) error {
			return errors.Join(tx.exec(schema), tx.exec("INSERT INTO controller (seed) VALUES (?)", seed),
				tx.exec(fmt.Sprintf("PRAGMA user_version = %d", version)))
		})
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func open(dir string) (s *Store, found int, err error) {
	path, err := filepath.Abs(filepath.Join(dir, File))
	if err != nil {
		return nil, 0, err
	}
	// A receipt promises that a result is on the disk, hence synchronous(FULL).
	source := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: "_txlock=immediate&_pragma=busy_timeout(60000)&_pragma=synchronous(FULL)&_pragma=foreign_keys(1)"}
	db, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, 0, err
	}
	db.SetMaxOpenConns(8)
	switch err = db.QueryRow("PRAGMA user_version").Scan(&found); {
	case err != nil:
		err = fmt.Errorf("cannot open %s: %w: check its permissions, or restore it from a backup", path, err)
	case found > version:
		err = fmt.Errorf("%s is of version %d, and this tcprobe knows %d: upgrade tcprobe", path, found, version)
	default:
		return &Store{dir, db}, found, nil
	}
	return nil, 0, errors.Join(err, db.Close())
}

// Close closes the database.
func (s *Store) Close() error { return s.db.Close() }

// Ping reports whether the database can be read.
func (s *Store) Ping(ctx context.Context) error {
	_, err := s.Revision(ctx)
	return err
}

// Tx is a transaction.
type Tx struct {
	ctx context.Context
	tx  *sql.Tx
	now time.Time
	// pieces holds the IDs of the pieces of summaries that the transaction has met, by hash.
	pieces map[[sha256.Size]byte]uint64
}

// Update runs change in a transaction, which is on the disk when Update returns nil.
func (s *Store) Update(ctx context.Context, change func(*Tx) error) error {
	return s.transact(ctx, false, change)
}

// View runs read on a snapshot of the database.
func (s *Store) View(ctx context.Context, read func(*Tx) error) error {
	return s.transact(ctx, true, read)
}

func (s *Store) transact(ctx context.Context, readOnly bool, f func(*Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// Transactions are short. Letting them end spares every caller the driver's many errors for an interruption.
	ctx = context.WithoutCancel(ctx)
	tx, err := s.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: readOnly})
	if err == nil {
		defer func() { _ = tx.Rollback() }()
		if err := f(&Tx{ctx, tx, time.Now(), map[[sha256.Size]byte]uint64{}}); err != nil {
			return err
		}
		err = tx.Commit()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(s.Dir, File), err)
	}
	return nil
}

// view is View for a function that returns a value.
func view[T any](ctx context.Context, s *Store, read func(*Tx) (T, error)) (value T, err error) {
	err = s.View(ctx, func(tx *Tx) (err error) {
		value, err = read(tx)
		return err
	})
	return value, err
}

func (t *Tx) exec(query string, args ...any) error {
	_, err := t.tx.ExecContext(t.ctx, query, args...)
	return err
}

func (t *Tx) row(query string, args ...any) *sql.Row {
	return t.tx.QueryRowContext(t.ctx, query, args...)
}

// each scans each row of a query into dest, and then calls visit.
func (t *Tx) each(query string, args, dest []any, visit func() error) error {
	rows, err := t.tx.QueryContext(t.ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		if err := visit(); err != nil {
			return err
		}
	}
	return rows.Err()
}

func unix(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

func date(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
