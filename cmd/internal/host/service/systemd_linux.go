package service

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"unicode"

	kardianos "github.com/kardianos/service"

	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/systemd"
)

const (
	systemSettings = "/etc/tcprobe/" + settings.FileName // as the agent's system unit names it

	programLink     = "/usr/local/bin/tcprobe"
	packagedProgram = "/usr/bin/tcprobe"

	stateLine = "Environment=\"STATE_DIRECTORY="
)

// unit manages the service through systemd.
type unit struct {
	*Service
	path string // where kardianos/service puts the unit file
}

func (u unit) unitName() string     { return u.name() + ".service" }
func (u unit) packagedUnit() string { return "/usr/lib/systemd/system/" + u.unitName() }

// systemDir is the state folder that the system unit names.
func (u unit) systemDir() string {
	if u.controller {
		return "/var/lib/tcprobe"
	}
	return "/var/lib/" + agentName
}

// copiedProgram is each service's own, so that on a machine with both, neither changes the other.
func (u unit) copiedProgram() string {
	if u.controller {
		return "/usr/local/libexec/" + controllerName + "/tcprobe"
	}
	return "/usr/local/libexec/tcprobe/tcprobe"
}

func (s *Service) locate() error {
	u := unit{Service: s}
	if s.User {
		home, _ := os.UserHomeDir() // permit reports a missing one
		s.Program = filepath.Join(home, ".local/libexec/tcprobe/tcprobe")
		s.manager = unit{s, filepath.Join(home, ".config/systemd/user", u.unitName())}
		return nil
	}
	s.Program, s.Settings, s.Dir = u.copiedProgram(), systemSettings, u.systemDir()
	// The package's own program and unit are used in place, so that upgrading the package upgrades the service.
	if self, _ := os.Executable(); self == packagedProgram && exists(u.packagedUnit()) {
		s.Program = packagedProgram
	}
	s.manager = unit{s, "/etc/systemd/system/" + u.unitName()}
	return nil
}

// dropIn is the file for what differs between machines. Every install writes one.
func (u unit) dropIn() string { return u.path + ".d/10-install.conf" }

func (u unit) control(script string) kardianos.Service {
	options := kardianos.KeyValue{"UserService": u.User, "SystemdScript": script}
	control, _ := kardianos.New(nil, &kardianos.Config{Name: u.name(), Executable: u.Program, Option: options}) // it has a name
	return control
}

func (u unit) systemctl(args ...string) (string, error) {
	if u.User {
		args = append(args, "--user")
	}
	return run("systemctl", args...)
}

func run(program string, args ...string) (string, error) {
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w: %s", program, strings.Join(args, " "), err, strings.TrimSpace(string(out)))
	}
	return strings.TrimSpace(string(out)), err
}

// state asks systemd itself, since kardianos/service calls a unit that keeps failing "running".
func (u unit) state() (State, error) {
	if !exists("/run/systemd/system") {
		return NotInstalled, errors.New(`this machine is not running systemd: have its own init system run "tcprobe agent run" or "tcprobe serve"`)
	}
	if !u.registered() {
		return NotInstalled, nil
	}
	switch active, err := u.systemctl("show", "--property=ActiveState", "--value", u.unitName()); {
	case err != nil:
		return Unknown, errors.Join(u.permit(), err) // without D-Bus, systemd answers only root
	case active == "active":
		return Running, nil
	case active == "inactive" || active == "failed":
		return Stopped, nil
	}
	return Changing, nil
}

func (u unit) registered() bool {
	return exists(u.path) || !u.User && exists(u.packagedUnit()) && (exists(u.dropIn()) || u.controller && exists("/etc/systemd/system/multi-user.target.wants/"+u.unitName()))
}

func (u unit) stateDir() string {
	if !u.registered() {
		return ""
	}
	dropIn, _ := os.ReadFile(u.dropIn())
	for line := range strings.Lines(string(dropIn)) {
		if dir, ok := strings.CutPrefix(line, stateLine); ok {
			return strings.ReplaceAll(strings.TrimSuffix(dir, "\"\n"), "%%", "%")
		}
	}
	if u.User {
		return ""
	}
	return u.systemDir()
}

func (u unit) permit() error {
	switch {
	case u.User:
		_, err := os.UserHomeDir()
		if err == nil {
			_, err = u.systemctl("show", "--property=Version")
		}
		if err != nil {
			return fmt.Errorf("cannot reach your user's systemd: log in as that user, without su or sudo (%w)", err)
		}
	case os.Geteuid() != 0 && u.controller:
		return errors.New("this needs root: run it again with sudo")
	case os.Geteuid() != 0:
		return errors.New("this needs root: run it again with sudo, or add --user for an agent that runs while you are logged in")
	}
	return nil
}

func (u unit) register(undo *rollback) error {
	script, dropIn, err := u.render()
	if err != nil {
		return err
	}
	enabled, _ := u.systemctl("is-enabled", u.unitName())
	undo.add(func() error {
		_, err := u.systemctl("daemon-reload")
		if enabled == "enabled" {
			_, err = u.systemctl("enable", u.unitName())
		}
		_, _ = u.systemctl("reset-failed", u.unitName())
		return err
	})
	if err := undo.write(u.dropIn(), []byte(dropIn), 0o644); err != nil {
		return err
	}
	if err := undo.remove(u.path); err != nil {
		return err
	}
	undo.add(func() error {
		_, _ = u.systemctl("disable", u.unitName()) // it fails if the install got no further
		return nil
	})
	if u.Program == packagedProgram {
		// A copy from an earlier install would hide the packaged program on PATH.
		if err := u.dropCopy(undo); err != nil {
			return err
		}
		_, err := u.systemctl("reenable", u.unitName())
		return err
	}
	if !u.User && !exists(programLink) && !exists(packagedProgram) && os.Symlink(u.Program, programLink) == nil {
		undo.add(func() error { return os.Remove(programLink) })
	}
	if err := u.control(script).Install(); err != nil {
		return fmt.Errorf("cannot enable %s: %w", u.path, err)
	}
	return os.Chmod(u.path, 0o644)
}

// render returns the unit file and its drop-in.
func (u unit) render() (script, dropIn string, err error) {
	for _, path := range []string{u.Program, u.Dir, u.backups} {
		if strings.ContainsAny(path, `"'\:${}`) || strings.ContainsFunc(path, unicode.IsControl) {
			return "", "", fmt.Errorf(`a unit file cannot hold the path %q: choose one with none of " ' \ : $ { }`, path)
		}
	}
	source := u.unitName()
	if u.User {
		source = "user/" + u.unitName()
	}
	file, err := systemd.Units.ReadFile(source)
	escape := strings.NewReplacer("%", "%%").Replace
	script = strings.Replace(string(file), "\nExecStart=tcprobe ", "\nExecStart=\""+escape(u.Program)+"\" ", 1)

	dropIn = "# Written by " + (&Service{controller: u.controller}).command("install") + ", which will replace it.\n[Service]\n"
	if u.User || u.Dir != u.systemDir() {
		dropIn += stateLine + escape(u.Dir) + "\"\n"
	}
	if u.User {
		return script, dropIn, err
	}
	if u.Dir != u.systemDir() {
		dropIn += "StateDirectory=\nBindPaths=\"" + escape(u.Dir) + "\"\n"
	}
	if u.backups != "" {
		dropIn += "BindPaths=\"" + escape(u.backups) + "\"\n"
	}
	if u.controller { // --service has it read the flags that the install saved
		dropIn += "ExecStart=\nExecStart=\"" + escape(u.Program) + "\" serve --service --state ${STATE_DIRECTORY} $TCPROBE_SERVE_FLAGS\n"
		return script, dropIn, err
	}
	// Distributions give /dev/nvidia* and /dev/dri/renderD* to these. A unit that names a missing group cannot start.
	for _, group := range []string{"video", "render"} {
		if _, missing := user.LookupGroup(group); missing == nil {
			dropIn += "SupplementaryGroups=" + group + "\n"
		}
	}
	return script, dropIn, err
}

// dropCopy removes the installer's copy of the program, and its link.
func (u unit) dropCopy(undo *rollback) error {
	if u.User {
		return undo.remove(u.Program)
	}
	if target, _ := os.Readlink(programLink); target == u.copiedProgram() {
		if err := undo.remove(programLink); err != nil {
			return err
		}
	}
	return undo.remove(u.copiedProgram())
}

func (u unit) unregister() error {
	var err error
	if exists(u.path) {
		err = u.control("").Uninstall()
	} else if u.registered() {
		_, err = u.systemctl("disable", u.unitName())
	}
	if err != nil {
		return fmt.Errorf("cannot remove %s: %w", u.unitName(), err)
	}
	var removed rollback
	err = errors.Join(removeFile(u.dropIn()), u.dropCopy(&removed))
	removed.commit()
	_ = os.Remove(filepath.Dir(u.dropIn())) // it stays if it holds the administrator's own drop-ins
	if u.Program != packagedProgram {
		_ = os.Remove(filepath.Dir(u.Program))
	}
	_, _ = u.systemctl("reset-failed", u.unitName())
	_, reloadErr := u.systemctl("daemon-reload")
	return errors.Join(err, reloadErr)
}

func (u unit) start() error { return u.control("").Start() }
func (u unit) stop() error  { return u.control("").Stop() }

func (u unit) log() string {
	if u.User {
		return `"journalctl --user -u ` + u.name() + `"`
	}
	return `"journalctl -u ` + u.name() + `"`
}
