// Package worker makes the calls of package cuda in a child process, "tcprobe worker". A driver that crashes, hangs
// or stays broken then costs one job and not the program, and nothing holds the GPU once the child has gone.
package worker

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/tcprobe/tcprobe/cuda"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/mma"
)

// Command is the child's only argument.
const Command = "worker"

// parentVariable marks a process as a child, and holds its parent's version.
const parentVariable = "TCPROBE_WORKER"

// replacedStatus is the exit status of a child that is not of its parent's version. It must never change.
const replacedStatus = 75

// The child is the running program again. It is caught here, before main, so that this works in any program that
// embeds the agent, and in test binaries.
func init() {
	if parent := os.Getenv(parentVariable); parent != "" && len(os.Args) == 2 && os.Args[1] == Command {
		if parent != version.String() {
			os.Exit(replacedStatus)
		}
		fmt.Fprintln(os.Stderr, serve())
		os.Exit(2)
	}
}

type operation int

const (
	opDevices operation = iota
	opBusy
	opOpen
	opCheck
	opRun
	opLocate
	opClose
)

// request and reply cross the pipes in gob. Both ends are the same build.
type request struct {
	Operation operation
	Device    cuda.Device
	Mode      mma.Mode
	Batch     mma.Batch
	Vector    mma.Vector
}

type reply struct {
	Devices     []cuda.Device
	Busy        string
	Modes       []mma.Mode
	Unavailable []cuda.Unavailable
	D           []uint64
	Places      []string
	Failure     *failure
}

// failure is an error of package cuda that has crossed the pipe.
type failure struct {
	Text   string
	NoGPU  bool
	Kernel *cuda.KernelError
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Unwrap() error {
	switch {
	case f.NoGPU:
		return cuda.ErrNoGPU
	case f.Kernel != nil:
		return f.Kernel
	}
	return nil
}

// serve answers requests until it is killed, or cannot answer.
func serve() error {
	// Ctrl-C and a service manager signal the child too. If it died first, its parent would blame the driver.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGTERM)
	out, err := takeStandardOutput()
	if err != nil {
		return err
	}
	requests := make(chan request)
	go read(os.Stdin, requests)
	encoder := gob.NewEncoder(out)
	var s session
	for err == nil {
		err = encoder.Encode(s.answer(<-requests))
	}
	return err
}

// read passes on requests. The pipe closes however the parent ends, and this goroutine sees that even while another
// is stuck in the driver. It kills the process, since an orderly exit can wait for the driver.
func read(in io.Reader, requests chan<- request) {
	decoder := gob.NewDecoder(bufio.NewReader(in))
	for {
		var r request
		if decoder.Decode(&r) != nil {
			break
		}
		requests <- r
	}
	if self, err := os.FindProcess(os.Getpid()); err == nil {
		_ = self.Kill()
	}
	os.Exit(2)
}

type session struct{ gpu *cuda.GPU }

func (s *session) answer(r request) (a reply) {
	ctx := context.Background()
	var err error
	switch r.Operation {
	case opDevices:
		a.Devices, err = cuda.Devices()
	case opBusy:
		a.Busy, err = r.Device.Busy(ctx)
	case opOpen:
		if s.gpu, err = r.Device.Open(); err == nil {
			a.Modes, a.Unavailable = s.gpu.Modes(), s.gpu.Unavailable()
		}
	case opCheck:
		err = s.gpu.Check(ctx, r.Mode)
	case opRun:
		a.D, err = s.gpu.Run(ctx, r.Mode, r.Batch)
	case opLocate:
		a.D, a.Places, err = s.gpu.Locate(ctx, r.Mode, r.Vector)
	case opClose:
		err = s.gpu.Close()
	}
	if err != nil {
		a.Failure = &failure{Text: err.Error(), NoGPU: errors.Is(err, cuda.ErrNoGPU)}
		a.Failure.Kernel, _ = errors.AsType[*cuda.KernelError](err)
	}
	return a
}
