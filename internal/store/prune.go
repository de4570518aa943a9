package store

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/mma"
)

// Prune deletes the runs of the suite that only repeat others, and the ended jobs of the suite that are past their
// expiry. It spares all that is younger than keep. Unless commit is set, it only says what it would delete.
func (s *Store) Prune(ctx context.Context, keep time.Duration, commit bool) (loss Loss, err error) {
	const (
		spare = "id IN (SELECT value FROM json_each(?)) AND stored <= ? AND NOT " + underWay
		// An agent that holds a job may yet send its result, and a broker that retains one must still be told to drop it.
		spent = `SELECT id FROM jobs WHERE vectors = 0 AND expires <= ? AND id NOT IN (SELECT job FROM schedules
			UNION SELECT job FROM tasks WHERE retained UNION SELECT job FROM tasks WHERE open AND state != 'waiting')`
		batch = 2000 // runs in one transaction, so that a controller at work never waits long
	)
	var ids []int64
	var cutoff int64
	err = s.View(ctx, func(t *Tx) (err error) {
		if ids, err = t.repeatedRuns(); err != nil {
			return err
		}
		names, err := s.names(t)
		if err != nil {
			return err
		}
		cutoff, loss.Devices = t.now.Add(-keep).Unix(), []DeviceLoss{}
		return errors.Join(t.tally(names, &loss, spare, jsonList(ids), cutoff), t.row("SELECT count(*) FROM ("+spent+")", cutoff).Scan(&loss.Jobs))
	})
	if err != nil || !commit {
		return loss, err
	}
	for some := range slices.Chunk(ids, batch) {
		if err := s.Update(ctx, func(t *Tx) error { return t.deleteRuns(spare, jsonList(some), cutoff) }); err != nil {
			return loss, err
		}
	}
	return loss, s.Update(ctx, func(t *Tx) error {
		return errors.Join(t.exec("DELETE FROM tasks WHERE job IN ("+spent+")", cutoff), t.sweep())
	})
}

func (t *Tx) repeatedRuns() (ids []int64, err error) {
	history, err := t.history()
	if err != nil {
		return nil, err
	}
	lists, err := t.pieceLists()
	if err != nil {
		return nil, err
	}
	for key, runs := range history {
		if key.Agent == "" {
			slices.SortStableFunc(runs, newestImportFirst)
		}
		ids = append(ids, repeats(runs, lists)...)
	}
	slices.Sort(ids)
	return ids, nil
}

// repeats lists the runs of a device that say nothing which the run before and the run after do not both say. So the
// first and the last of each stretch of like results stay. Each mode is followed by itself, since a run may cover few.
func repeats(runs []Run, lists map[int64][]uint64) (ids []int64) {
	type statement struct {
		device, piece uint64
		version       string
	}
	type stretch struct {
		statement
		last int64
	}
	stretches, needed := map[mma.Op]stretch{}, map[int64]bool{}
	for _, run := range runs {
		list := lists[run.ID]
		for i, piece := range list[1:] {
			var subject mma.Op // the zero one stands for the rest of the summary
			if i > 0 && i <= len(run.Modes) {
				subject = run.Modes[i-1].Op()
			}
			said := statement{list[0], piece, run.Version}
			if before := stretches[subject]; before.statement != said {
				needed[before.last], needed[run.ID] = true, true
			}
			stretches[subject] = stretch{said, run.ID}
		}
	}
	for _, s := range stretches {
		needed[s.last] = true
	}
	for _, run := range runs {
		if !needed[run.ID] {
			ids = append(ids, run.ID)
		}
	}
	return ids
}

// pieceLists returns the IDs of each run's pieces.
func (t *Tx) pieceLists() (map[int64][]uint64, error) {
	lists := map[int64][]uint64{}
	var run int64
	var list []byte
	return lists, t.each("SELECT id, pieces FROM runs", nil, []any{&run, &list}, func() error {
		for len(list) > 0 {
			id, n := binary.Uvarint(list)
			if n <= 0 {
				return fmt.Errorf("the summary of run %d is damaged: restore the database from a backup", run)
			}
			lists[run], list = append(lists[run], id), list[n:]
		}
		return nil
	})
}

// jsonList writes numbers for json_each, which takes more of them than a statement has parameters.
func jsonList[T int64 | uint64](numbers []T) string {
	data, _ := json.Marshal(append([]T{}, numbers...))
	return string(data)
}

// Shrink gives the space of what was deleted back to the disk. It needs room for a copy of what is left.
func (s *Store) Shrink(ctx context.Context) error {
	_, err := s.db.ExecContext(context.WithoutCancel(ctx), "VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")
	return err
}
