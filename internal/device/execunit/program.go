package execunit

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// grace is how long a program has to end once its input or output has closed.
const grace = 3 * time.Second

// program is a child process that answers each line with a line.
type program struct {
	stdin  *os.File
	pipes  []*os.File // our ends
	stderr tail

	awaited atomic.Bool // a line is due
	lines   chan []byte // the lines that were due; closed when reading ends
	extra   []byte      // a line that was not due; set before lines closes
	flooded bool        // set before lines closes

	kill    func()        // kills the process and its descendants
	exited  chan struct{} // closed once the process has ended and its descendants have been killed
	status  string        // set before exited closes
	copiers sync.WaitGroup
}

func startProgram(path string) (*program, error) {
	file, err := locate(path)
	if err != nil {
		return nil, err
	}
	// With pipes of our own, waiting for the process does not depend on who else holds them open.
	var reads, writes [3]*os.File
	for i := range reads {
		if reads[i], writes[i], err = os.Pipe(); err != nil {
			closeAll(append(reads[:i], writes[:i]...))
			return nil, err
		}
	}
	cmd := exec.Command(file) //nolint:gosec,noctx // The machine's owner names the program, and stop ends it.
	cmd.Stdin, cmd.Stdout, cmd.Stderr = reads[0], writes[1], writes[2]
	p := &program{
		stdin: writes[0], pipes: []*os.File{writes[0], reads[1], reads[2]},
		lines: make(chan []byte, 1), exited: make(chan struct{}),
	}
	started := make(chan error)
	go p.supervise(cmd, started)
	err = <-started
	closeAll([]*os.File{reads[0], writes[1], writes[2]})
	if err != nil {
		closeAll(p.pipes)
		return nil, whyNotStarted(file, err)
	}
	p.awaited.Store(true)
	p.copiers.Go(func() { p.read(reads[1]) })
	p.copiers.Go(func() { _, _ = io.Copy(&p.stderr, reads[2]) })
	return p, nil
}

func closeAll(files []*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}

func (p *program) supervise(cmd *exec.Cmd, started chan<- error) {
	// Linux kills the child when the thread that started it ends, so that thread must outlive it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	kill, err := startGroup(cmd)
	if err != nil {
		started <- err
		return
	}
	p.kill = sync.OnceFunc(kill) // never twice: by then the group's number may be someone else's
	started <- nil
	_ = cmd.Wait()
	p.kill()
	p.status = cmd.ProcessState.String()
	close(p.exited)
}

// read passes on each line that is due. It stops at one that is not, and at a flood.
func (p *program) read(stdout io.Reader) {
	defer close(p.lines)
	budget := &io.LimitedReader{R: stdout, N: maxLine}
	for r := bufio.NewReader(budget); ; {
		line, err := r.ReadBytes('\n')
		if p.flooded = err != nil && budget.N == 0; p.flooded {
			return
		}
		// Half a line from a program that died is no answer.
		if line = bytes.TrimSpace(line); len(line) > 0 && (err == nil || json.Valid(line)) {
			if !p.awaited.Swap(false) {
				p.extra = line
				return
			}
			p.lines <- line
			budget.N = maxLine
		}
		if err != nil {
			return
		}
	}
}

// exchange sends a request and returns the line that answers it. With no request it returns the first line.
// After an error, the program must be stopped.
func (p *program) exchange(ctx context.Context, request []byte, limit time.Duration) ([]byte, error) {
	if request != nil {
		p.awaited.Store(true)
		// If the write fails, the program's last words or its silence say more than the error does.
		p.copiers.Go(func() { _, _ = p.stdin.Write(request) })
	}
	select {
	case line, ok := <-p.lines:
		if !ok {
			return nil, p.whySilent()
		}
		return line, nil
	case <-time.After(limit):
		return nil, fmt.Errorf("it timed out, with no answer after %v. A unit must end each line with a newline and flush "+
			"it. If it is only slow, set %s to a longer time, such as 10m", limit.Round(100*time.Millisecond), timeoutVariable)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// whySilent says why reading has ended.
func (p *program) whySilent() error {
	switch {
	case p.flooded:
		return fmt.Errorf("it printed more than %d MiB without ending an answer; logs belong on standard error", maxLine>>20)
	case p.extra != nil:
		return unasked(p.extra)
	case within(grace, p.exited):
		return fmt.Errorf("it exited without answering (%s); a unit must run until its input closes", p.status)
	default:
		return errors.New("it closed its standard output without answering")
	}
}

func unasked(line []byte) error {
	return fmt.Errorf("it printed %s when no answer was due; print one line for each request, and logs on standard error",
		excerpt(line, 120))
}

// finish lets the program end by itself if it will. It returns any line that was not due.
func (p *program) finish() []byte {
	_ = p.stdin.Close()
	within(grace, p.exited)
	p.stop()
	return p.extra
}

// stop kills the program and its descendants, and collects the rest of their output.
func (p *program) stop() {
	p.kill()
	<-p.exited
	copied := make(chan struct{})
	go func() {
		p.copiers.Wait()
		close(copied)
	}()
	within(grace, copied) // a daemon that left the group may hold the pipes for ever
	closeAll(p.pipes)
	<-copied
}

func within(limit time.Duration, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-time.After(limit):
		return false
	}
}
