package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	firstrelease "github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
)

// linuxMachine is a real systemd in namespaces of its own. Its disk is a folder, which lasts from boot to boot.
type linuxMachine struct {
	t       *testing.T
	disk    string
	vulkan  string // the folder with lavapipe, which the machine sees as /opt/vulkan
	cgroups string // where the host mounts cgroup2
	pid     int    // systemd's, as the host sees it
	// cutPower kills every process of the machine.
	cutPower func()
}

func newLinuxMachine(t *testing.T) *linuxMachine {
	t.Helper()
	for _, tool := range []string{"systemctl", "nsenter", "setpriv", "dpkg"} {
		testenv.Tool(t, tool)
	}
	mounts, _ := exec.Command("findmnt", "--noheadings", "--first-only", "--output=TARGET", "--types=cgroup2").Output()
	m := &linuxMachine{t: t, disk: t.TempDir(), vulkan: vulkantest.Path(t, ""), cgroups: strings.TrimSpace(string(mounts))}
	if m.cgroups == "" || os.Geteuid() != 0 || exec.Command("unshare", "--mount", "--pid", "--net", "--fork", "true").Run() != nil {
		testenv.Skip(t, "needs root, cgroup2 and namespaces, to boot systemd apart from this machine's")
	}
	file := func(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(text)} }
	must(t, os.CopyFS(m.disk, fstest.MapFS{
		"etc/passwd":                file("root:x:0:0::/:/bin/sh\nada:x:1000:1000::/home/ada:/bin/sh\n"),
		"etc/group":                 file("root:x:0:\nvideo:x:44:\nrender:x:109:\nada:x:1000:\n"),
		"etc/machine-id":            file("0123456789abcdef0123456789abcdef\n"),
		"etc/systemd/journald.conf": file("[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=\n"),
		"etc/systemd/system/sysinit.target.d/journal.conf": file(
			"[Unit]\nWants=systemd-journald.service\nAfter=systemd-journald.service\n"),
		"var/lib/dpkg/status": file(""),
		"opt/kit/systemd.sh":  file(string(read(t, "testdata/systemd.sh"))),
	}))
	sh(t, m.disk, "chmod", "-R", "u=rwX,go=rX", ".")
	return m
}

func (m *linuxMachine) boot() {
	t := m.t
	t.Helper()
	cgroup, err := os.MkdirTemp(m.cgroups, "tcprobe-test-")
	must(t, err)
	must(t, os.Chmod(cgroup, 0o755)) // a user's systemd must reach its own part
	handle, err := os.Open(cgroup)
	must(t, err)
	defer handle.Close()
	console, err := os.Create(filepath.Join(t.TempDir(), "console"))
	must(t, err)
	defer console.Close()

	cmd := exec.Command("bash", "testdata/boot.sh", m.disk, m.vulkan)
	cmd.Env, cmd.Stdout, cmd.Stderr = []string{"PATH=/usr/bin:/usr/sbin"}, console, console
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWPID | syscall.CLONE_NEWNET | syscall.CLONE_NEWIPC |
			syscall.CLONE_NEWUTS | syscall.CLONE_NEWCGROUP,
		UseCgroupFD: true, CgroupFD: int(handle.Fd()),
		Setsid: true, Pdeathsig: syscall.SIGKILL,
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(errors.Join(err, os.Remove(cgroup)))
	}
	m.pid = cmd.Process.Pid
	m.cutPower = sync.OnceFunc(func() {
		_ = cmd.Process.Kill() // the end of process 1 is the end of its namespace
		_ = cmd.Wait()
		testenv.WaitFor(t, "the cgroup to empty", func() bool { return removeCgroup(cgroup) == nil })
	})
	t.Cleanup(m.cutPower)

	testenv.WaitFor(t, "systemd", func() bool {
		stat := string(read(t, fmt.Sprintf("/proc/%d/stat", m.pid)))
		if strings.Contains(stat, ") Z ") {
			t.Fatalf("the boot failed:\n%s", read(t, console.Name()))
		}
		// Until the script has become systemd, its root may still be the host's.
		return strings.Contains(stat, "(systemd)") && m.command("systemctl", "is-active", "multi-user.target").Run() == nil
	})
}

// removeCgroup removes a tree of cgroups. Their files cannot be deleted, and go with their folders.
func removeCgroup(top string) error {
	var dirs []string
	err := filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			dirs = append(dirs, path)
		}
		return err
	})
	for _, dir := range slices.Backward(dirs) {
		err = errors.Join(err, os.Remove(dir))
	}
	return err
}

// command returns a command that runs as root on the machine.
func (m *linuxMachine) command(args ...string) *exec.Cmd {
	enter := []string{"--target", strconv.Itoa(m.pid), "--mount", "--pid", "--net", "--ipc", "--uts", "--cgroup"}
	cmd := exec.Command("nsenter", append(enter, args...)...)
	cmd.Env = []string{"PATH=/usr/local/bin:/usr/bin:/usr/sbin"}
	return cmd
}

// play runs one part of testdata/systemd.sh.
func (m *linuxMachine) play(part string) {
	m.t.Helper()
	out, err := m.command("bash", "/opt/kit/systemd.sh", part).CombinedOutput()
	m.t.Logf("%s", out)
	must(m.t, err)
	match(m.t, out, "== passed "+part)
}

func TestUnderSystemd(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	m, release := newLinuxMachine(t), unpack(t, "*_linux_amd64.tar.gz")
	kit, program := filepath.Join(m.disk, "opt/kit"), filepath.Join(release, "tcprobe")
	must(t, cudatest.Build(kit, "linux"))
	must(t, os.CopyFS(kit, os.DirFS(filepath.Join(release, "systemd"))))
	must(t, os.WriteFile(filepath.Join(kit, "old"), read(t, program), 0o755))
	must(t, os.WriteFile(filepath.Join(kit, "new"), upgraded(t, program), 0o755))
	must(t, os.WriteFile(filepath.Join(kit, "tcprobe.deb"), read(t, artefact(t, "*.deb")), 0o644))
	must(t, os.WriteFile(filepath.Join(kit, "first"), read(t, firstrelease.First.Program(t)), 0o755))
	lavapipe := strings.ReplaceAll(strings.Join(vulkantest.Lavapipe(t), "\n"), m.vulkan, "/opt/vulkan")
	must(t, os.WriteFile(filepath.Join(kit, "vulkan.env"), []byte(lavapipe+"\nVK_DRIVER_FILES=/opt/kit/lavapipe.json\n"), 0o644))
	manifest := strings.ReplaceAll(string(read(t, vulkantest.Path(t, "share/vulkan/icd.d/lvp_icd.x86_64.json"))), m.vulkan, "/opt/vulkan")
	must(t, os.WriteFile(filepath.Join(kit, "lavapipe.json"), []byte(manifest), 0o644))

	m.boot()
	m.play("first_boot")
	m.cutPower()
	m.boot()
	m.play("second_boot")
}
