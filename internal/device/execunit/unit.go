// Package execunit runs another program as a unit. The two sides exchange one JSON object a line, as docs/units.md
// describes. The program is trusted with the machine, but not to be right: all that it says is checked.
package execunit

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/tcprobe/tcprobe/mma"
)

// Unit is a running program. It is an [mma.OpUnit], and safe for concurrent use.
type Unit struct {
	path     string
	greeting greeting
	patience time.Duration

	mu      sync.Mutex
	program *program
	paces   []pace // one for each mode
	ended   error  // why the program can take no more requests
}

// Start runs the program at path, with no shell and this process's environment, and reads its modes.
// ctx bounds only the start. The caller must call [Unit.Close].
func Start(ctx context.Context, path string) (*Unit, error) {
	patience, err := parsePatience(os.Getenv(timeoutVariable))
	if err != nil {
		return nil, err
	}
	p, err := startProgram(path)
	if err != nil {
		return nil, fmt.Errorf("cannot start the unit exec:%s: %w", path, err)
	}
	u := &Unit{path: path, patience: patience, program: p}
	line, err := p.exchange(ctx, nil, patience)
	if err == nil {
		u.greeting, err = parseGreeting(line)
	}
	if err != nil {
		return nil, u.fail(ctx, "did not list its modes", err)
	}
	u.paces = make([]pace, len(u.greeting.modes))
	return u, nil
}

// Name is what the program calls itself. It may hold any characters.
func (u *Unit) Name() string { return u.greeting.name }

// Simulated reports whether the program says that it is a model, and not hardware.
func (u *Unit) Simulated() bool { return u.greeting.simulated }

// Modes lists the program's plain modes.
func (u *Unit) Modes() []mma.Mode { return mma.PlainModes(u.greeting.modes) }

// Ops lists all of the program's modes.
func (u *Unit) Ops() []mma.Op { return slices.Clone(u.greeting.modes) }

// Run is [Unit.RunOp] for a plain mode.
func (u *Unit) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return u.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

// RunOp sends the batch to the program, in requests sized to its speed. If the program answers with an error, it can
// be asked again. Any other failure stops it, and so does the end of ctx during a request.
func (u *Unit) RunOp(ctx context.Context, mode mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	index := slices.Index(u.greeting.modes, mode)
	if index < 0 {
		return nil, fmt.Errorf("the unit exec:%s has no mode %v with k = %d: choose one from Ops", u.path, mode, mode.K)
	}
	if err := batch.Check(mode); err != nil {
		return nil, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	d := make([]uint64, 0, batch.Len())
	for len(d) < batch.Len() {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		n := min(u.paces[index].size(mode.K+mode.Scales()), batch.Len()-len(d))
		part, err := u.request(ctx, index, batch.Slice(len(d), len(d)+n))
		if err != nil {
			return nil, err
		}
		d = append(d, part...)
	}
	return d, nil
}

func (u *Unit) request(ctx context.Context, index int, batch mma.ScaledBatch) ([]uint64, error) {
	if u.ended != nil {
		return nil, u.ended
	}
	mode, pace := u.greeting.modes[index], &u.paces[index]
	request := encodeRequest(index, batch)
	start := time.Now()
	line, err := u.program.exchange(ctx, request, u.patience+pace.allowance(batch.Len()))
	took := time.Since(start)
	var d []uint64
	if err == nil {
		d, err = parseReply(line, mode.Out, batch.Len())
	}
	var refused refusal
	switch {
	case errors.As(err, &refused):
		return nil, fmt.Errorf("the unit exec:%s failed in %v: %w%s", u.path, mode, err, u.program.stderr.quote())
	case err != nil:
		return nil, u.fail(ctx, fmt.Sprintf("failed in %v", mode), err)
	}
	pace.observe(batch.Len(), took)
	return d, nil
}

// fail stops the program, since its next line might answer any question, and returns the error to report.
func (u *Unit) fail(ctx context.Context, what string, cause error) error {
	u.program.stop()
	if err := ctx.Err(); err != nil {
		u.ended = fmt.Errorf("the unit exec:%s was stopped in the middle of a request: start it again", u.path)
		return err
	}
	u.ended = fmt.Errorf("the unit exec:%s %s: %w%s", u.path, what, cause, u.program.stderr.quote())
	return u.ended
}

// Close closes the program's input, gives it a moment to end, and kills whatever is left of it and its children.
// It returns an error if the program gave more answers than it was asked for, which casts doubt on the others.
func (u *Unit) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ended != nil {
		return nil
	}
	u.ended = fmt.Errorf("the unit exec:%s is closed", u.path)
	if line := u.program.finish(); isReply(line) {
		return fmt.Errorf("the unit exec:%s cannot be trusted: %w%s", u.path, unasked(line), u.program.stderr.quote())
	}
	return nil
}
