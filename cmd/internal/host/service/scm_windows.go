package service

import (
	"cmp"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf16"

	kardianos "github.com/kardianos/service"
	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc"
	"golang.org/x/sys/windows/svc/mgr"

	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/store"
)

// The rights, in SDDL, that the service's account gets.
const (
	readRights   = "0x1200a9"
	modifyRights = "0x1301bf"
)

// scm manages the service through Windows' service control manager.
type scm struct{ *Service }

func (s *Service) locate() error {
	if s.User {
		s.Program, s.manager = filepath.Join(statedir.User("bin"), "tcprobe.exe"), logon{s}
		return nil
	}
	programs, err := windows.KnownFolderPath(windows.FOLDERID_ProgramFiles, 0)
	if err != nil {
		return err
	}
	data, err := windows.KnownFolderPath(windows.FOLDERID_ProgramData, 0)
	s.Program = filepath.Join(programs, "tcprobe", "tcprobe.exe")
	s.Settings = filepath.Join(data, "tcprobe", settings.FileName)
	s.Dir = filepath.Join(data, "tcprobe", "agent")
	if s.controller {
		s.Program, s.Settings, s.Dir = filepath.Join(programs, controllerName, "tcprobe.exe"), "", filepath.Join(data, controllerName)
		if own := statedir.User("controller"); exists(filepath.Join(own, store.File)) { // the lab that this user has been serving
			s.Dir = own
		}
	}
	s.manager = scm{s}
	return err
}

func (m scm) control() kardianos.Service {
	config := &kardianos.Config{
		Name:        m.name(),
		DisplayName: "tcprobe " + m.role(),
		Description: "Finds out how this machine's tensor cores round, when the lab's controller asks.",
		// A virtual account: it has no password and an ordinary user's rights, and no other service shares it.
		UserName:   `NT SERVICE\` + m.name(),
		Executable: m.Program,
		Arguments:  []string{"agent", "run", "--service", "--state", m.Dir, "--config", m.Settings},
		Option:     kardianos.KeyValue{"OnFailure": "restart", "OnFailureDelayDuration": "2s"},
	}
	if m.controller {
		config.Description, config.Arguments = "Sends jobs to the lab's machines, and collects their results.", []string{"serve", "--service", "--state", m.Dir}
	}
	control, _ := kardianos.New(nil, config) // it has a name
	return control
}

// state asks Windows itself. kardianos/service asks for rights that only administrators have, and calls a service
// that is still starting "running".
func (m scm) state() (State, error) {
	manager, err := windows.OpenSCManager(nil, nil, windows.SC_MANAGER_CONNECT)
	if err != nil {
		return "", fmt.Errorf("cannot reach the service manager: %w", err)
	}
	defer windows.CloseServiceHandle(manager) //nolint:errcheck // nothing was written
	handle, err := windows.OpenService(manager, windows.StringToUTF16Ptr(m.name()), windows.SERVICE_QUERY_STATUS)
	if errors.Is(err, windows.ERROR_SERVICE_DOES_NOT_EXIST) {
		return NotInstalled, nil
	} else if err != nil {
		return "", fmt.Errorf("cannot open the service %s: %w", m.name(), err)
	}
	service := mgr.Service{Name: m.name(), Handle: handle}
	defer service.Close()
	switch status, err := service.Query(); {
	case err != nil:
		return "", err
	case status.State == svc.Running:
		return Running, nil
	case status.State == svc.Stopped:
		return Stopped, nil
	}
	return Changing, nil
}

func (m scm) stateDir() string { return statedir.OfService(m.name()) }

func (m scm) permit() error {
	// Connecting asks for every right, which only an elevated administrator has.
	manager, err := mgr.Connect()
	switch denied := errors.Is(err, windows.ERROR_ACCESS_DENIED); {
	case denied && m.controller:
		return errors.New(`this needs an administrator: open a terminal with "Run as administrator"`)
	case denied:
		return errors.New(`this needs an administrator: open a terminal with "Run as administrator", or add --user for an agent that starts when you log on`)
	case err != nil:
		return err
	}
	return manager.Disconnect()
}

func (m scm) prepare(undo *rollback) error {
	// The settings can name a program to run, so the service may only read them.
	folders := []struct{ path, rights string }{{filepath.Dir(m.Settings), readRights}, {m.Dir, modifyRights}}
	if m.controller {
		folders[0].path, folders[0].rights = cmp.Or(m.backups, m.Dir), modifyRights
	}
	for _, folder := range folders {
		if err := undo.mkdir(folder.path, 0o700); err != nil {
			return err
		}
		if err := checkOwner(folder.path); err != nil {
			return err
		}
		if err := statedir.Restrict(folder.path, accountSID(m.name()), folder.rights); err != nil {
			return err
		}
	}
	if exists(m.Settings) {
		return checkOwner(m.Settings)
	}
	return nil
}

// checkOwner refuses what an ordinary user made. Anyone can make a folder in ProgramData, and its owner can always
// change its access list.
func checkOwner(path string) error {
	descriptor, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.OWNER_SECURITY_INFORMATION)
	if err != nil {
		return fmt.Errorf("cannot read the owner of %s: %w", path, err)
	}
	owner, _, err := descriptor.Owner()
	if err != nil {
		return err
	}
	self, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return err
	}
	if owner.IsWellKnown(windows.WinBuiltinAdministratorsSid) || owner.IsWellKnown(windows.WinLocalSystemSid) || owner.Equals(self.User.Sid) {
		return nil
	}
	return fmt.Errorf(`%s belongs to another user, who could change the service: delete it, or check it and run: takeown /a /f "%[1]s"`, path)
}

// accountSID derives the SID of the service's account as Windows does, so it is known before the service exists.
func accountSID(name string) string {
	upper, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(strings.ToUpper(name))))
	sum := sha1.Sum(upper)
	sid := "S-1-5-80"
	for word := range slices.Chunk(sum[:], 4) {
		sid += fmt.Sprint("-", binary.LittleEndian.Uint32(word))
	}
	return sid
}

// handOver has nothing to do: files inherit the folder's access list.
func (scm) handOver() error { return nil }
func (scm) purge() error    { return nil }

func (m scm) register(undo *rollback) error {
	if state, err := m.state(); err != nil || state != NotInstalled {
		return err // an upgrade keeps the paths, and whatever the administrator has changed
	}
	undo.add(m.deleteService)
	return m.control().Install()
}

func (m scm) deleteService() error {
	if state, err := m.state(); err != nil || state == NotInstalled {
		return err
	}
	return m.control().Uninstall()
}

func (m scm) unregister() error {
	if err := m.deleteService(); err != nil {
		return err
	}
	return removeProgram(m.Program)
}

// removeProgram removes the installed program, and what upgrades have left beside it. A running program, such as this
// one, cannot be deleted. It is renamed, so that its removal at the next boot cannot hit a later install.
func removeProgram(program string) error {
	var removed rollback
	if err := removed.remove(program); err != nil {
		return err
	}
	dir := filepath.Dir(program)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); strings.HasPrefix(path, program+asideSuffix) && os.Remove(path) != nil {
			_ = windows.MoveFileEx(windows.StringToUTF16Ptr(path), nil, windows.MOVEFILE_DELAY_UNTIL_REBOOT) // administrators only
		}
	}
	_ = os.Remove(dir)
	return nil
}

func (m scm) start() error { return m.control().Start() }
func (m scm) stop() error  { return m.control().Stop() }
func (m scm) log() string  { return eventLog + m.name() }
