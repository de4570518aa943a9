package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/store"
)

// backupDuty names the daily backup among the faults of "serve".
const backupDuty = "backup"

// dailyName is the layout of a daily backup's name.
const dailyName = "tcprobe-daily-2006-01-02.db"

// backups is a folder with a backup for each of the last days.
type backups struct {
	dir  string
	keep int
}

// open makes the folder, and finds out at once if it cannot be written.
func (b backups) open() error {
	if b.keep < 1 {
		return errors.New("--keep-backups is the number of daily backups that stay: give 1 or more")
	}
	err := statedir.Make(b.dir)
	if err == nil {
		err = agent.CheckState(b.dir)
	}
	if err != nil {
		return fmt.Errorf("--backups: %w", err)
	}
	return nil
}

// run makes each day's backup as soon as it is missing, until ctx ends. A failure needs attention, and is tried again.
func (b backups) run(ctx context.Context, s *store.Store, log *slog.Logger) {
	for done := ""; ctx.Err() == nil; {
		today, pause := clock.Now().Format(dailyName), time.Second
		if today != done {
			fault := ""
			if err := b.make(ctx, s, today, log); err != nil && ctx.Err() == nil {
				log.Error("the daily backup failed", "error", err)
				fault, pause = "the daily backup failed: "+err.Error(), 10*time.Minute
			} else {
				done = today
			}
			_ = s.SetFault(ctx, backupDuty, fault) // the log has it too
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// make writes a day's backup, unless it is there, and only then deletes old ones. It touches no other file.
func (b backups) make(ctx context.Context, s *store.Store, today string, log *slog.Logger) error {
	if path := filepath.Join(b.dir, today); !s.IsBackup(ctx, path) {
		if _, err := store.Backup(ctx, s.Dir, path); err != nil {
			return err
		}
		log.Info("made the daily backup", "file", path)
	}
	files, err := os.ReadDir(b.dir)
	kept := 0
	for _, file := range slices.Backward(files) {
		path := filepath.Join(b.dir, file.Name())
		// One of a later day shows a clock that was ahead, or is behind, and neither counts nor goes.
		if _, other := time.Parse(dailyName, file.Name()); other != nil || file.Name() > today || !s.IsBackup(ctx, path) {
			continue
		}
		if kept++; kept > b.keep {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}
