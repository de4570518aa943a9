// Package lockfile lets one process at a time use a state folder. The system frees a lock when its process dies.
package lockfile

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"
)

// ErrHeld says that another process, or another part of this one, holds the lock.
var ErrHeld = errors.New("the lock is held")

// Acquire takes the lock at path, and waits up to patience for it. [Held] takes the lock briefly, which on a busy
// machine can be for seconds, so that alone is waited out for a minute more.
func Acquire(ctx context.Context, path string, patience time.Duration) (release func(), err error) {
	lock := flock.New(path)
	for limit := time.Now().Add(patience); ; {
		switch ok, err := lock.TryLock(); {
		case err != nil:
			return nil, fmt.Errorf("cannot lock %s: %w", path, err)
		case ok:
			return func() { _ = lock.Unlock() }, nil
		case time.Now().After(limit) && (Held(path) || time.Since(limit) > time.Minute):
			return nil, ErrHeld
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Held reports whether anyone holds the lock at path. It creates no file.
func Held(path string) bool {
	lock := flock.New(path, flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	_ = lock.Unlock()
	return err == nil && !free
}
