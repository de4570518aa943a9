// Package store is the controller's database: its key and settings, the agents, the jobs and every result.
// Any number of processes may have it open at once.
package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/protocol"
)

// The files of a state folder.
const (
	File = "tcprobe.db"
	// ServeLock is held by "serve". CourierLock is held by the one process that talks to the agents.
	ServeLock   = "serve.lock"
	CourierLock = "courier.lock"
)

// Store is an open database.
type Store struct {
	Dir        string
	path       string
	db         *sql.DB
	checkup    checkup
	summariser protocol.Summariser
}

// Close closes the database.
func (s *Store) Close() error { return s.db.Close() }

// Tx is a transaction.
type Tx struct {
	ctx context.Context
	tx  *sql.Tx
	now time.Time
	// pieces holds the IDs of the pieces of summaries that the transaction has met, by hash.
	pieces     map[[sha256.Size]byte]uint64
	summariser *protocol.Summariser
	// statements holds those that it has prepared. Parsing one costs more than running it, and a batch repeats them.
	statements map[string]*sql.Stmt
	rests      map[restKey]protocol.Rest // that it has worked out
}

// Now is when the transaction began.
func (t *Tx) Now() time.Time { return t.now }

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
		if err = f(&Tx{ctx, tx, clock.Now(), map[[sha256.Size]byte]uint64{}, &s.summariser, map[string]*sql.Stmt{}, map[restKey]protocol.Rest{}}); err == nil {
			err = tx.Commit()
		}
	}
	return s.diagnose(err)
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
	statement, err := t.prepare(query)
	if err == nil {
		_, err = statement.ExecContext(t.ctx, args...)
	}
	return err
}

func (t *Tx) row(query string, args ...any) *sql.Row {
	if statement, err := t.prepare(query); err == nil {
		return statement.QueryRowContext(t.ctx, args...)
	}
	return t.tx.QueryRowContext(t.ctx, query, args...) // a row that holds the error
}

// prepare returns a statement, which the end of the transaction closes.
func (t *Tx) prepare(query string) (statement *sql.Stmt, err error) {
	if statement = t.statements[query]; statement == nil {
		statement, err = t.tx.PrepareContext(t.ctx, query)
		t.statements[query] = statement
	}
	return statement, err
}

// each scans each row of a query into dest, and then calls visit.
func (t *Tx) each(query string, args, dest []any, visit func() error) error {
	statement, err := t.prepare(query)
	if err != nil {
		return err
	}
	// While its rows are open, visit gets a statement of its own for the same query.
	delete(t.statements, query)
	defer func() { t.statements[query] = statement }()
	rows, err := statement.QueryContext(t.ctx, args...)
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
