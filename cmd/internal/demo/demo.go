// Package demo runs a whole lab in one process: the real broker, controller and agents, on loopback and in a
// temporary folder.
package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/store"
)

// Machine is one agent of a demonstration.
type Machine struct {
	Name    string
	Devices []string // none means the real ones
	Room    string   // a label
	Asleep  bool     // it enrols, and goes away before the first job
}

// Small is this machine and the paper's two cards.
func Small() []Machine {
	return []Machine{
		{Name: "this-machine"},
		{Name: "lab-01", Devices: []string{"sim:rtx3060"}},
		{Name: "lab-02", Devices: []string{"sim:ada1000"}},
	}
}

// Lab is a running demonstration.
type Lab struct {
	Store *store.Store

	ctx    context.Context // ends when any part fails
	parts  sync.WaitGroup
	stop   context.CancelCauseFunc
	asleep map[string]bool
}

// Run starts a controller and enrols the machines, calls use, and then stops them and removes their files.
// The context that use gets ends if any of them fails.
func Run(ctx context.Context, machines []Machine, use func(context.Context, *Lab) error) (err error) {
	dir, err := os.MkdirTemp("", "tcprobe-demo-")
	if err != nil {
		return fmt.Errorf("the demo needs a temporary folder: %w: set TMPDIR (TMP on Windows) to one that you can write", err)
	}
	defer func() { err = errors.Join(err, statedir.RemoveAll(dir)) }()
	l := &Lab{asleep: map[string]bool{}}
	if l.Store, err = store.Create(filepath.Join(dir, "controller")); err != nil {
		return err
	}
	defer l.Store.Close()
	l.ctx, l.stop = context.WithCancelCause(ctx)
	defer l.parts.Wait()
	defer l.stop(nil)
	if err = l.start(dir, machines); err == nil {
		err = use(l.ctx, l)
	}
	if ctx.Err() == nil && l.ctx.Err() != nil {
		return context.Cause(l.ctx)
	}
	return err
}

// launch runs one part of the lab. The channel closes when that has ended.
func (l *Lab) launch(name string, run func() error) <-chan struct{} {
	ended := make(chan struct{})
	l.parts.Go(func() {
		defer close(ended)
		if err := run(); err != nil {
			l.stop(fmt.Errorf("the demo's %s stopped: %w", name, err))
		}
	})
	return ended
}

func (l *Lab) start(dir string, machines []Machine) error {
	ready := make(chan struct{})
	l.launch("controller", func() error {
		return controller.Serve(l.ctx, controller.Config{State: l.Store.Dir, Listen: "127.0.0.1:0", Ready: func() { close(ready) }})
	})
	select {
	case <-ready:
	case <-l.ctx.Done():
		return l.ctx.Err()
	}
	token, err := controller.Invite(l.ctx, l.Store.Dir, controller.Invitation{Uses: len(machines)})
	if err != nil {
		return err
	}
	var sleepers []func()
	for _, m := range machines {
		config := agent.Config{State: filepath.Join(dir, m.Name), Join: token, Name: m.Name, Devices: m.Devices, Manual: true}
		if m.Room != "" {
			config.Labels = map[string]string{"room": m.Room}
		}
		ctx, cancel := context.WithCancel(l.ctx)
		ended := l.launch("agent "+m.Name, func() error {
			defer cancel()
			return agent.Run(ctx, config)
		})
		if m.Asleep {
			l.asleep[m.Name] = true
			sleepers = append(sleepers, func() { cancel(); <-ended })
		}
	}
	err = l.enrolment(len(machines))
	for _, sleep := range sleepers {
		sleep()
	}
	return err
}

// enrolment waits until n agents have said what devices they have.
func (l *Lab) enrolment(n int) error {
	const patience = 2 * time.Minute // a GPU's driver can take long to wake
	for limit := time.Now().Add(patience); time.Now().Before(limit); time.Sleep(20 * time.Millisecond) {
		agents, err := l.Store.Agents(l.ctx)
		known := 0
		for _, a := range agents {
			if len(a.Devices) > 0 || a.Problem != "" {
				known++
			}
		}
		if err != nil || known == n {
			return err
		}
	}
	return fmt.Errorf("the demo's agents did not reach its broker in %v: let tcprobe connect to 127.0.0.1 in the firewall", patience)
}

// Job sends a job, and waits until each agent that is awake has finished it. It calls progress many times.
func (l *Lab) Job(r controller.Request, progress func(finished, agents int)) error {
	r.Now = true // the person at the desk is the one who asked
	id, err := controller.Submit(l.ctx, l.Store.Dir, r)
	for ; err == nil; time.Sleep(20 * time.Millisecond) {
		var job store.Job
		job, err = l.Store.Job(l.ctx, id)
		finished, awake := 0, 0
		for _, task := range job.Agents {
			if !l.asleep[task.Name] {
				awake++
			}
			if task.Finished() {
				finished++
			}
		}
		if progress(finished, awake); finished == awake {
			break
		}
	}
	return err
}
