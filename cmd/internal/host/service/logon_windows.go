package service

import (
	"errors"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

const runKey = `Software\Microsoft\Windows\CurrentVersion\Run`

// logon starts the agent when its user logs on. It then runs in that user's session, where CUDA is always available.
type logon struct{ *Service }

// stopEvent names the event that a running agent holds open, and that stops it.
func stopEvent() (*uint16, error) {
	self, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return nil, err
	}
	return windows.UTF16PtrFromString(`Global\` + agentName + "-" + self.User.Sid.String())
}

// withStopEvent calls f with the stop event, or reports that no agent holds it.
func withStopEvent(f func(windows.Handle) error) (held bool, err error) {
	eventName, err := stopEvent()
	if err != nil {
		return false, err
	}
	event, err := windows.OpenEvent(windows.EVENT_MODIFY_STATE, false, eventName)
	if errors.Is(err, windows.ERROR_FILE_NOT_FOUND) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, errors.Join(f(event), windows.CloseHandle(event))
}

func (l logon) state() (State, error) {
	dir := l.stateDir()
	if dir == "" {
		return NotInstalled, nil
	}
	if held, err := withStopEvent(func(windows.Handle) error { return nil }); !held {
		return Stopped, err
	}
	if status, _ := agent.ReadStatus(dir); !status.Running {
		return Changing, nil
	}
	return Running, nil
}

func (logon) stateDir() string {
	return statedir.InCommand(statedir.Command(registry.CURRENT_USER, runKey, agentName))
}
func (logon) permit() error   { return nil }
func (logon) handOver() error { return nil }
func (logon) purge() error    { return nil }
func (logon) log() string     { return eventLog + agentName }

func (l logon) prepare(undo *rollback) error {
	self, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err = errors.Join(err, undo.mkdir(l.Dir, 0o700)); err != nil {
		return err
	}
	return statedir.Restrict(l.Dir, self.User.Sid.String(), "FA")
}

// register runs "agent start" at logon, which returns at once. Running the agent itself would leave a console open.
func (l logon) register(undo *rollback) error {
	old := statedir.Command(registry.CURRENT_USER, runKey, agentName)
	undo.add(func() error { return setLogonEntry(old) })
	return setLogonEntry(windows.ComposeCommandLine([]string{l.Program, "agent", "start", "--user", "--state", l.Dir}))
}

func (l logon) unregister() error {
	return errors.Join(setLogonEntry(""), removeProgram(l.Program))
}

// setLogonEntry sets the command that runs at logon. An empty one removes the entry.
func setLogonEntry(commandLine string) error {
	const limit = 260 // Windows skips a longer one
	if len(commandLine) > limit {
		return errors.New("the command that starts the agent at logon would be too long for Windows: give --state a shorter path")
	}
	key, _, err := registry.CreateKey(registry.CURRENT_USER, runKey, registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	if commandLine != "" {
		return key.SetStringValue(agentName, commandLine)
	}
	if err := key.DeleteValue(agentName); !errors.Is(err, registry.ErrNotExist) {
		return err
	}
	return nil
}

func (l logon) start() error {
	cmd := exec.Command(l.Program, "agent", "run", "--service", "--user", "--state", l.Dir)
	cmd.Dir = filepath.VolumeName(l.Program) + `\` // a process holds its folder open
	// Its workers inherit the hidden console, so they open no windows either.
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW | windows.CREATE_NEW_PROCESS_GROUP}
	if err := cmd.Start(); err != nil {
		return err
	}
	return cmd.Process.Release()
}

func (logon) stop() error {
	_, err := withStopEvent(windows.SetEvent)
	return err
}
