package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/protocol"
)

// connectWait is how long an install watches for the controller's answer. The service keeps trying after that.
const connectWait = 15 * time.Second

// Install installs or upgrades the service from the running program, starts it, and waits a little for it to connect.
// chosen overrides the settings file. The token may be empty on a machine that has joined before.
// After an error the machine is as it was, and an earlier version that was running runs again.
func (s *Service) Install(ctx context.Context, token string, chosen settings.Settings) error {
	if err := s.checkInstall(token, chosen); err != nil {
		return err
	}
	return s.transaction(func(undo *rollback) error { return s.install(ctx, undo, token, chosen) })
}

// transaction runs an install, and takes it back if it fails.
func (s *Service) transaction(install func(*rollback) error) error {
	var undo rollback
	err := install(&undo)
	if err == nil {
		undo.commit()
		return nil
	}
	if undoErr := undo.run(); undoErr != nil {
		return fmt.Errorf("%w\nTaking back the install failed too: %w\nRun %s", err, undoErr, s.command("uninstall"))
	}
	return fmt.Errorf("%w\nThe install was taken back", err)
}

// checkInstall finds what it can before anything is changed.
func (s *Service) checkInstall(token string, chosen settings.Settings) error {
	if _, err := s.manager.state(); err != nil {
		return err
	}
	if err := s.manager.permit(); err != nil {
		return err
	}
	if err := errors.Join(s.sameDir(), checkStateDir(s.Dir)); err != nil {
		return err
	}
	if other, err := Locate(!s.User, ""); err == nil && other.installed() {
		return fmt.Errorf("the agent is already installed the other way, and two would list this machine twice: run %s first", other.command("uninstall"))
	}
	if token != "" {
		if _, err := protocol.ParseToken(token); err != nil {
			return err
		}
	} else if _, err := agent.ReadStatus(s.Dir); errors.Is(err, agent.ErrNoToken) {
		return errors.New(`this machine has not joined a lab: run "tcprobe invite" on the controller, and give its token with --join`)
	}
	saved, err := settings.Load(s.Settings)
	if err != nil {
		return err
	}
	return device.CheckSpecs(saved.Override(chosen).Devices)
}

// replace stops the service, has configure write its files, and starts it as the running program.
func (s *Service) replace(ctx context.Context, undo *rollback, configure func() error) error {
	// Undoing must go on after Ctrl-C.
	always := context.WithoutCancel(ctx)
	if state, _ := s.manager.state(); state == Running || state == Changing {
		if err := s.stop(always); err != nil {
			return err
		}
		undo.add(func() error { return s.start(always) })
	}
	if err := s.manager.prepare(undo); err != nil {
		return err
	}
	if err := configure(); err != nil {
		return err
	}
	if err := s.copyProgram(undo); err != nil {
		return err
	}
	if err := s.manager.register(undo); err != nil {
		return err
	}
	undo.add(func() error { return s.stop(always) })
	return s.start(ctx)
}

func (s *Service) install(ctx context.Context, undo *rollback, token string, chosen settings.Settings) error {
	if err := s.replace(ctx, undo, func() error {
		if err := s.writeSettings(undo, chosen); err != nil {
			return err
		}
		return s.join(undo, token)
	}); err != nil {
		return err
	}
	err := poll(ctx, connectWait, func() (bool, error) {
		if failure := readFailure(s.Dir); failure != "" {
			return false, errors.New(failure)
		}
		status, _ := agent.ReadStatus(s.Dir)
		return status.Enrolled && status.Connected && status.Joining == "", nil
	})
	if errors.Is(err, errTimeout) {
		return nil
	}
	return err
}

// join stores the token, if there is one. A token can put the identity and the outbox out of use, so undoing brings
// back the whole folder.
func (s *Service) join(undo *rollback, token string) error {
	undo.add(func() error {
		clearFailure(s.Dir)
		return nil
	})
	if token == "" {
		return nil
	}
	fresh := !hasIdentity(s.Dir)
	restore, err := snapshot(s.Dir)
	if err != nil {
		return err
	}
	undo.add(func() error {
		// An identity that the controller has accepted has spent its token, so it is kept for the next try.
		if status, _ := agent.ReadStatus(s.Dir); status.Enrolled && status.Joining == "" {
			return nil
		}
		if err := restore(); err != nil {
			return err
		}
		if fresh {
			return s.manager.purge()
		}
		return s.manager.handOver()
	})
	return agent.Join(s.Dir, token)
}

// writeSettings leaves a file alone, comments and all, unless the flags change it. It then keeps the old one beside it.
func (s *Service) writeSettings(undo *rollback, chosen settings.Settings) error {
	saved, err := settings.Load(s.Settings)
	if err != nil {
		return err
	}
	document := saved.Override(chosen).Document()
	if old, err := os.ReadFile(s.Settings); err == nil {
		if bytes.Equal(document, saved.Document()) {
			return nil
		}
		if err := undo.write(s.Settings+".old", old, 0o644); err != nil {
			return err
		}
	}
	return undo.write(s.Settings, document, 0o644)
}

func (s *Service) copyProgram(undo *rollback) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	program, err := os.ReadFile(self)
	if err != nil {
		return err
	}
	return undo.write(s.Program, program, 0o755)
}

// Uninstall stops and removes the service. With purge it also deletes the settings, the identity, and any results
// that have not reached the controller. It is no error if there is nothing to remove.
func (s *Service) Uninstall(ctx context.Context, purge bool) error {
	state, err := s.manager.state()
	if err != nil {
		return err
	}
	if err := errors.Join(s.sameDir(), s.manager.permit()); err != nil {
		return err
	}
	if state != NotInstalled {
		if err := s.stop(ctx); err != nil {
			return err
		}
	}
	if err := s.manager.unregister(); err != nil || !purge {
		return err
	}
	if err := checkStateDir(s.Dir); err != nil {
		return err
	}
	if status, _ := agent.ReadStatus(s.Dir); status.Running {
		return fmt.Errorf("an agent is still running in %s: stop it, then purge again", s.Dir)
	}
	err = errors.Join(emptyDir(s.Dir), removeFile(s.Settings), removeFile(s.Settings+".old"), s.manager.purge())
	_ = os.Remove(s.Dir) // it may be a mount point
	_ = os.Remove(filepath.Dir(s.Settings))
	return err
}

func hasIdentity(dir string) bool {
	_, err := agent.ReadStatus(dir)
	return !errors.Is(err, agent.ErrNoToken)
}

// checkStateDir refuses a folder that holds other things: an install takes over its permissions, and a purge deletes it.
func checkStateDir(dir string) error {
	entries, err := os.ReadDir(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case hasIdentity(dir):
		return nil
	}
	for _, entry := range entries {
		if !slices.Contains([]string{settings.FileName, settings.FileName + ".old", failureFile, "agent.lock"}, entry.Name()) {
			return fmt.Errorf("%s holds %s, and is not an agent's state folder: give --state a folder of its own", dir, entry.Name())
		}
	}
	return nil
}

func emptyDir(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		err = errors.Join(err, statedir.RemoveAll(filepath.Join(dir, entry.Name())))
	}
	return err
}
