package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"
)

// Examine checks the database in a state folder, of any version that this release knows. It migrates nothing.
func Examine(ctx context.Context, dir string) error {
	if err := inspect(dir); err != nil {
		return err
	}
	return examine(ctx, filepath.Join(dir, File))
}

// Check reads the whole database from the disk, and returns an [ErrDamaged] unless it is sound.
func (s *Store) Check(ctx context.Context) error { return examine(ctx, s.path) }

var tableName = regexp.MustCompile(`(?m)^CREATE TABLE (\w+)`)

// examine uses a connection of its own, since one in use would answer from its cache.
func examine(ctx context.Context, path string) error {
	s, found, err := connect(path)
	if err != nil {
		return err
	}
	defer s.Close()
	if found == 0 {
		return damaged(path, errors.New("it holds no lab"))
	}
	var verdict string
	if err := s.db.QueryRowContext(ctx, "PRAGMA integrity_check(1)").Scan(&verdict); err != nil {
		return s.diagnose(err)
	} else if verdict != "ok" {
		return damaged(path, errors.New(verdict[strings.LastIndex(verdict, "\n")+1:]))
	}
	if _, err := s.Key(ctx); err != nil {
		return err
	}
	return s.View(ctx, func(t *Tx) error {
		for v := 1; v <= found; v++ {
			statements, _ := schema.ReadFile(fmt.Sprintf("schema/%d.sql", v))
			for _, table := range tableName.FindAllSubmatch(statements, -1) {
				if err := t.exec("SELECT 1 FROM " + string(table[1]) + " LIMIT 0"); err != nil {
					return err
				}
			}
		}
		var hash, body []byte
		return t.each("SELECT hash, body FROM pieces", nil, []any{&hash, &body}, func() error {
			if sum := sha256.Sum256(body); !bytes.Equal(sum[:], hash) {
				return damaged(path, errors.New("the summary of a result has changed"))
			}
			return nil
		})
	})
}

// checkup is the latest [Store.Check] that [Store.Ping] has started.
type checkup struct {
	mu      sync.Mutex
	verdict error
	due     time.Time
	running chan struct{} // closed when it ends
}

// Ping reports whether the database can be read and is sound. However often it is called, at most a fiftieth of the
// time goes to checking. If a check takes long, Ping answers from the one before.
func (s *Store) Ping(ctx context.Context) error {
	if _, err := s.Revision(ctx); err != nil {
		return err
	}
	c := &s.checkup
	c.mu.Lock()
	if c.running == nil && time.Now().After(c.due) {
		done := make(chan struct{})
		c.running = done
		go func() {
			defer close(done)
			began := time.Now()
			verdict := s.Check(context.WithoutCancel(ctx))
			c.mu.Lock()
			defer c.mu.Unlock()
			c.verdict, c.due, c.running = verdict, time.Now().Add(50*time.Since(began)), nil
		}()
	}
	running := c.running
	c.mu.Unlock()
	if running != nil {
		select {
		case <-running:
		case <-ctx.Done():
		case <-time.After(2 * time.Second):
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.verdict
}
