// Package worker makes the calls to a GPU's driver in a child process, "tcprobe worker". A driver that crashes, hangs
// or stays broken then costs one job and not the program, and nothing holds the GPU once the child has gone.
package worker

import (
	"bufio"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/version"
)

// Command is the child's only argument.
const Command = "worker"

// parentVariable marks a process as a child, and holds its parent's version.
const parentVariable = "TCPROBE_WORKER"

// replacedStatus is the exit status of a child that is not of its parent's version. It must never change.
const replacedStatus = 75

// Serve returns at once, unless this process is a worker. Then it answers requests until the process ends.
func Serve[Request, Reply any](answer func(Request) Reply) {
	if parent := os.Getenv(parentVariable); parent != "" && len(os.Args) == 2 && os.Args[1] == Command {
		if parent != version.String() {
			os.Exit(replacedStatus)
		}
		fmt.Fprintln(os.Stderr, serve(answer))
		die()
	}
}

func serve[Request, Reply any](answer func(Request) Reply) error {
	// Ctrl-C and a service manager signal the child too. If it died first, its parent would blame the driver.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGTERM)
	out, err := takeStandardOutput()
	if err != nil {
		return err
	}
	requests := make(chan Request)
	go read(os.Stdin, requests)
	encoder := gob.NewEncoder(out)
	for r := range requests {
		if err = encoder.Encode(answer(r)); err != nil {
			return err
		}
	}
	return io.EOF
}

// read passes on requests. The pipe closes however the parent ends, and this goroutine sees that even while another
// is stuck in the driver.
func read[Request any](in io.Reader, requests chan<- Request) {
	decoder := gob.NewDecoder(bufio.NewReader(in))
	for {
		var r Request
		if decoder.Decode(&r) != nil {
			break
		}
		requests <- r
	}
	close(requests)
	time.Sleep(grace)
	die()
}

// die kills the process, since an orderly exit can wait for the driver.
func die() {
	if self, err := os.FindProcess(os.Getpid()); err == nil {
		_ = self.Kill()
	}
	os.Exit(2)
}
