package worker

import (
	"bufio"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/version"
)

const (
	// defaultDeadline bounds each request. The slowest is the first, which may wake every GPU of a large machine.
	defaultDeadline  = time.Minute
	deadlineVariable = "TCPROBE_GPU_TIMEOUT"
	// killDelay bounds the wait for a killed child, which may be stuck in the kernel until the machine restarts.
	killDelay = 10 * time.Second
)

// grace is how long a request that is under way may go on once nobody wants it. A process that is killed in the
// middle of a launch can harm other people's work, as it does under NVIDIA's MPS.
var grace = 3 * time.Second

// Driver names what a worker calls, for its errors.
type Driver struct {
	Name string // such as "the NVIDIA driver"
	Tool string // a command that shows whether the driver works
	// Defaults are variables, as NAME=VALUE, that the worker gets unless they are set already. It always gets Overrides.
	Defaults, Overrides []string
	// Hint, if set, may name a likelier cause of a late answer than the driver. It must not call the driver.
	Hint func() string
}

// Child is a running worker. Requests and replies cross its pipes in gob; both ends are the same build.
type Child[Request, Reply any] struct{ process }

type process struct {
	driver   Driver
	cmd      *exec.Cmd
	pipes    [2]*os.File // our ends
	encoder  *gob.Encoder
	decoder  *gob.Decoder
	stderr   tail
	ended    chan struct{}
	deadline time.Duration

	mu   sync.Mutex
	gone error // why it takes no more requests
}

// Start starts a worker. The caller must stop it.
func Start[Request, Reply any](driver Driver) (*Child[Request, Reply], error) {
	c := &Child[Request, Reply]{process{driver: driver, ended: make(chan struct{}), deadline: defaultDeadline}}
	if text := os.Getenv(deadlineVariable); text != "" {
		var err error
		if c.deadline, err = time.ParseDuration(text); err != nil || c.deadline <= 0 {
			return nil, fmt.Errorf("%s is %.40q: set it to a time such as 90s or 5m", deadlineVariable, text)
		}
	}
	if err := c.spawn(); err != nil {
		c.closePipes()
		return nil, fmt.Errorf("cannot start the process that calls %s: %w", driver.Name, err)
	}
	c.encoder, c.decoder = gob.NewEncoder(c.pipes[0]), gob.NewDecoder(bufio.NewReader(c.pipes[1]))
	go func() {
		_ = c.cmd.Wait()
		close(c.ended)
	}()
	return c, nil
}

// executable is a variable for the tests.
var executable = os.Executable

func (c *process) spawn() error {
	program, err := executable()
	if err != nil {
		return err
	}
	var in, out *os.File
	if in, c.pipes[0], err = os.Pipe(); err != nil {
		return err
	}
	defer in.Close()
	if c.pipes[1], out, err = os.Pipe(); err != nil {
		return err
	}
	defer out.Close()
	c.cmd = exec.Command(program, Command)
	c.cmd.Env = slices.Concat(c.driver.Defaults, os.Environ(), c.driver.Overrides, []string{parentVariable + "=" + version.String(), "GOTRACEBACK=none"})
	c.cmd.Stdin, c.cmd.Stdout, c.cmd.Stderr = in, out, &c.stderr
	c.cmd.SysProcAttr, c.cmd.WaitDelay = childAttributes(), time.Second
	return c.cmd.Start()
}

// Call makes one request. If that does not end in a reply, the worker is killed. Once ctx ends, the reply has only
// a moment to come, and is dropped.
func (c *Child[Request, Reply]) Call(ctx context.Context, r Request) (none Reply, _ error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gone != nil {
		return none, c.gone
	}
	if err := ctx.Err(); err != nil {
		return none, err
	}
	var a Reply
	done := make(chan error, 1)
	go func() {
		err := c.encoder.Encode(r)
		if err == nil {
			err = c.decoder.Decode(&a)
		}
		done <- err
	}()
	select {
	case err := <-done:
		if err == nil {
			return a, nil
		}
		c.gone = c.crashed()
	case <-ctx.Done():
		select {
		case err := <-done:
			if err == nil {
				return none, ctx.Err()
			}
		case <-time.After(grace):
		}
		c.gone = ctx.Err()
	case <-time.After(c.deadline):
		c.gone = c.late()
	}
	c.kill()
	return none, c.gone
}

func (c *process) late() error {
	var hint string
	if c.driver.Hint != nil {
		hint = c.driver.Hint()
	}
	return fmt.Errorf("%s did not answer within %v, so tcprobe stopped it. %s", c.driver.Name, c.deadline, cmp.Or(hint, fmt.Sprintf(
		"Restart the machine if %s hangs too; if the machine is only slow, set %s to a longer time", c.driver.Tool, deadlineVariable)))
}

// lastWords matches the line in which Go's runtime says why a process is dying.
var lastWords = regexp.MustCompile(`(?m)^(SIG[A-Z]+: |Exception 0x|panic: |fatal error: ).*`)

// crashed explains why the pipes broke.
func (c *process) crashed() error {
	how := "it stopped answering"
	if c.wait() {
		if c.cmd.ProcessState.ExitCode() == replacedStatus {
			return errors.New("tcprobe's file was replaced by another version while it ran. Start it again, or restart its service")
		}
		how = c.cmd.ProcessState.String()
		said := strings.TrimSpace(string(c.stderr))
		if line := lastWords.FindString(said); line != "" {
			how = line
		} else if said != "" {
			how += ": " + said[strings.LastIndexByte(said, '\n')+1:]
		}
	}
	return fmt.Errorf("the process that calls %s crashed (%.200s). Check that %s works, and reinstall the driver "+
		"if this happens again", c.driver.Name, strings.ToValidUTF8(strings.TrimSpace(how), "?"), c.driver.Tool)
}

func (c *process) wait() (ended bool) {
	select {
	case <-c.ended:
		return true
	case <-time.After(killDelay):
		return false
	}
}

func (c *process) kill() {
	_ = c.cmd.Process.Kill()
	c.wait()
	c.closePipes()
}

func (c *process) closePipes() {
	for _, pipe := range c.pipes {
		_ = pipe.Close()
	}
}

var errClosed = errors.New("the GPU is closed: open it again")

// Gone reports whether the worker takes no more requests.
func (c *process) Gone() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.gone != nil
}

// Stop ends the worker, if it is still there.
func (c *process) Stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gone == nil {
		c.gone = errClosed
		c.kill()
	}
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	const size = 256 << 10 // room for the registers and stacks that follow a crash
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-size):]
	return len(p), nil
}
