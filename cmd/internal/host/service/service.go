// Package service installs the agent or the controller under the machine's service manager, controls it there, and
// hosts it when that manager starts it.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

// The services' names to systemd, to Windows' service manager and in the event log.
const (
	agentName      = "tcprobe-agent"
	controllerName = "tcprobe-serve"
)

// State is what the service manager says of the service.
type State string

// The states of a service.
const (
	NotInstalled State = "not_installed"
	Stopped      State = "stopped"
	Changing     State = "changing" // starting, stopping, or about to be restarted
	Running      State = "running"
	Unknown      State = "unknown" // installed, but the manager does not answer this user
)

// manager is one way to keep the agent running: a systemd unit, a Windows service, or a Windows logon entry.
type manager interface {
	// state needs no privileges. Beside an error it is Unknown if the service is installed.
	state() (State, error)
	// stateDir returns the state folder that the installed service uses, or "".
	stateDir() string
	// permit returns an error that says what to do, unless this process may install and control the service.
	permit() error
	// prepare makes the service's folders, and keeps other users out of them.
	prepare(*rollback) error
	// handOver gives the service the files that the installer wrote in the state folder.
	handOver() error
	// register makes the service start at boot or logon. It also brings an existing registration up to date.
	register(*rollback) error
	// unregister removes the registration and the copy of the program.
	unregister() error
	// purge removes what the manager keeps for the service beside its state and settings.
	purge() error
	start() error
	stop() error
	// log says where to read the service's log.
	log() string
}

// Service is the installation of the agent, for the whole machine or for one user, or of the controller. It need not be
// installed yet.
type Service struct {
	User     bool
	Program  string // the stable copy that the service runs
	Settings string // the settings file
	Dir      string // the state folder
	manager  manager

	controller bool
	backups    string // a second folder that the controller writes in, if any
}

func (s *Service) name() string {
	if s.controller {
		return controllerName
	}
	return agentName
}

// role is "agent" or "controller".
func (s *Service) role() string {
	if s.controller {
		return "controller"
	}
	return "agent"
}

// Locate returns the machine's installation, or the current user's. An empty dir means the state folder that the
// service was installed with, or else the usual one.
func Locate(user bool, dir string) (*Service, error) {
	return locate(&Service{User: user}, dir)
}

func locate(s *Service, dir string) (*Service, error) {
	if s.User {
		s.Dir = statedir.User("agent")
	}
	if err := s.locate(); err != nil {
		return nil, err
	}
	var err error
	if s.Dir, err = filepath.Abs(cmp.Or(dir, s.manager.stateDir(), s.Dir)); err != nil {
		return nil, err
	}
	if s.User {
		s.Settings = filepath.Join(s.Dir, settings.FileName)
	}
	return s, nil
}

// Find returns the installation that a command means: the user's if asked for or if only that is installed, and the
// machine's otherwise.
func Find(user bool, dir string) (*Service, error) {
	own, err := Locate(true, dir)
	if user || err != nil {
		return own, err
	}
	machine, err := Locate(false, dir)
	if err == nil && !machine.installed() && own.installed() {
		return own, nil
	}
	return machine, err
}

// installed reports whether the service is installed with this state folder.
func (s *Service) installed() bool {
	state, err := s.manager.state()
	return (err == nil && state != NotInstalled || state == Unknown) && s.manager.stateDir() == s.Dir
}

// command spells one of the subcommands for this installation.
func (s *Service) command(words string) string {
	if s.User {
		words += " --user"
	}
	return `"tcprobe ` + strings.TrimPrefix(s.name(), "tcprobe-") + " " + words + `"`
}

// controllable returns the state of an installed service that this process may control.
func (s *Service) controllable() (State, error) {
	state, err := s.manager.state()
	switch {
	case err != nil:
		return "", err
	case state == NotInstalled:
		return "", fmt.Errorf("the agent is not installed: run %s", s.command("install --join TOKEN"))
	}
	return state, errors.Join(s.sameDir(), s.manager.permit())
}

// sameDir refuses to treat an installed service as if it had another state folder, which would lose its identity.
func (s *Service) sameDir() error {
	if dir := s.manager.stateDir(); dir != "" && dir != s.Dir {
		return fmt.Errorf("the %s is installed with its state in %s: leave out --state, or run %s first", s.role(), dir, s.command("uninstall"))
	}
	return nil
}

// Start starts the service, and returns once the agent has opened its state.
func (s *Service) Start(ctx context.Context) error {
	state, err := s.controllable()
	if err != nil || state == Running {
		return err
	}
	if _, err := settings.Load(s.Settings); err != nil {
		return err
	}
	return s.start(ctx)
}

func (s *Service) start(ctx context.Context) error {
	clearFailure(s.Dir)
	if err := s.manager.handOver(); err != nil {
		return err
	}
	err := s.manager.start()
	if err == nil {
		err = s.await(ctx, Running)
	}
	if err == nil || ctx.Err() != nil {
		return err
	}
	if failure := readFailure(s.Dir); failure != "" {
		return fmt.Errorf("the service did not start: %s", failure)
	}
	return fmt.Errorf("the service did not start: %w\nSee %s", err, s.manager.log())
}

// Recover gives a machine that was taken for a copy its old identity back, as [agent.Recover] does, and restarts the
// service if it is installed.
func (s *Service) Recover(ctx context.Context) (interim string, err error) {
	if !s.installed() {
		return agent.Recover(s.Dir)
	}
	if err := s.Stop(ctx); err != nil {
		return "", err
	}
	interim, err = agent.Recover(s.Dir)
	return interim, errors.Join(err, s.start(context.WithoutCancel(ctx)))
}

// Stop stops the service until the next boot or logon.
func (s *Service) Stop(ctx context.Context) error {
	if _, err := s.controllable(); err != nil {
		return err
	}
	return s.stop(ctx)
}

func (s *Service) stop(ctx context.Context) error {
	if state, err := s.manager.state(); err != nil || state == Stopped || state == NotInstalled {
		return err
	}
	if err := s.manager.stop(); err != nil {
		return fmt.Errorf("the service did not stop: %w\nSee %s", err, s.manager.log())
	}
	return s.await(ctx, Stopped)
}

// await waits for the service to reach a state. A failure of the agent ends the wait for it to run.
func (s *Service) await(ctx context.Context, want State) error {
	return poll(ctx, 90*time.Second, func() (bool, error) {
		state, err := s.manager.state()
		if err == nil && want == Running && state != Running && readFailure(s.Dir) != "" {
			err = errors.New("it ended")
		}
		return state == want, err
	})
}

var errTimeout = errors.New("gave up waiting for the service")

func poll(ctx context.Context, limit time.Duration, done func() (bool, error)) error {
	for end := time.Now().Add(limit); time.Now().Before(end); {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
	return errTimeout
}
