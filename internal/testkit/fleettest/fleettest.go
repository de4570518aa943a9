// Package fleettest starts the real parts that tests of a fleet need, all on loopback: processes, Mosquitto, a
// connection that can be cut, and a peer whose every message the test writes.
package fleettest

import (
	"bytes"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// Must is for steps that are not under test.
func Must[T any](v T, err error) T {
	Check(err)
	return v
}

// Check is [Must] for a step with no value.
func Check(err error) {
	if err != nil {
		panic(err)
	}
}

// WantError fails the test unless err holds the words.
func WantError(tb testing.TB, err error, words string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		tb.Errorf("got the error %v, want one with %q", err, words)
	}
}

// Log collects what several goroutines write.
type Log struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.data.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.data.String()
}

// Await waits until the log holds the words.
func (l *Log) Await(tb testing.TB, words string) {
	tb.Helper()
	testenv.WaitFor(tb, "a log of "+words, func() bool { return strings.Contains(l.String(), words) })
}

// NewLog returns a log whose end is shown if the test fails.
func NewLog(tb testing.TB, name string) *Log {
	l := &Log{}
	tb.Cleanup(func() {
		if text := l.String(); tb.Failed() {
			tb.Logf("the log of %s ends:\n%s", name, text[max(0, len(text)-3000):])
		}
	})
	return l
}

// Process is a program that can be killed and started again. It is killed when the test ends.
type Process struct {
	Log *Log

	argv []string
	cmd  *exec.Cmd
	done chan struct{}
}

// Start starts a program.
func Start(tb testing.TB, argv ...string) *Process {
	p := &Process{Log: NewLog(tb, filepath.Base(argv[0])+" "+argv[1]), argv: argv}
	tb.Cleanup(p.Kill)
	p.Restart()
	return p
}

// Restart kills the program, if it is running, and starts it again.
func (p *Process) Restart() {
	p.Kill()
	cmd, done := exec.Command(p.argv[0], p.argv[1:]...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = p.Log, p.Log
	Check(cmd.Start())
	p.cmd, p.done = cmd, done
	go func() {
		_ = cmd.Wait()
		close(done)
	}()
}

// Kill ends the program as kill -9 does.
func (p *Process) Kill() {
	if p.cmd != nil {
		_ = p.cmd.Process.Kill()
		<-p.done
	}
}

// Stop asks the program to end, and returns its exit status.
func (p *Process) Stop() int {
	if p.cmd.Process.Signal(syscall.SIGTERM) != nil {
		p.Kill()
	}
	<-p.done
	return p.cmd.ProcessState.ExitCode()
}

// Ended reports whether the program has ended.
func (p *Process) Ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Megabytes reads a field of the program's status on Linux: "VmRSS" is its memory now, and "VmHWM" at its most.
func (p *Process) Megabytes(field string) float64 {
	status := Must(os.ReadFile("/proc/" + strconv.Itoa(p.cmd.Process.Pid) + "/status"))
	return Must(strconv.ParseFloat(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]), 64)) * 1024 / 1e6
}

// Seconds is the processor time that the program has used, on Linux.
func (p *Process) Seconds() (seconds float64) {
	const ticksPerSecond = 100
	stat := string(Must(os.ReadFile("/proc/" + strconv.Itoa(p.cmd.Process.Pid) + "/stat")))
	for _, ticks := range strings.Fields(stat[strings.LastIndex(stat, ")"):])[12:14] { // user and system
		seconds += Must(strconv.ParseFloat(ticks, 64)) / ticksPerSecond
	}
	return seconds
}

// FreeAddress returns a loopback address for a server that must keep its port across restarts. The port is below
// those that the system hands out, so no other test's connection takes it while the server is down.
func FreeAddress() string {
	ports.Lock()
	defer ports.Unlock()
	for range 1000 {
		ports.next++
		address := "127.0.0.1:" + strconv.Itoa(10000+(os.Getpid()*211+ports.next)%20000)
		if listener, err := net.Listen("tcp", address); err == nil {
			Check(listener.Close())
			return address
		}
	}
	panic(errors.New("no port is free"))
}

var ports struct {
	sync.Mutex
	next int
}
