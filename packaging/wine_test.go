package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// windowsMachine is a Wine prefix with the driver's test double, and two versions of tcprobe.
type windowsMachine struct {
	t     *testing.T
	drive string // C:
	env   []string
}

const (
	oldExe       = `C:\kit\tcprobe.exe`
	newExe       = `C:\kit\new.exe`
	installedExe = `C:\Program Files\tcprobe\tcprobe.exe`
	serviceKey   = `HKLM\System\CurrentControlSet\Services\tcprobe-agent`
	logonKey     = `HKCU\Software\Microsoft\Windows\CurrentVersion\Run`

	environmentKey = `HKLM\System\CurrentControlSet\Control\Session Manager\Environment`
	doubleFile     = "double.txt"
	// quickCard has few modes, since the double is slow and every job waits for the first probe.
	quickCard = "cards=v100 sms=2"
)

func newWindowsMachine(t *testing.T) *windowsMachine {
	t.Helper()
	testenv.Tool(t, "wine")
	prefix := t.TempDir()
	m := &windowsMachine{t, filepath.Join(prefix, "drive_c"), append(os.Environ(),
		"WINEPREFIX="+prefix, "WINEDEBUG=-all", "DISPLAY=",
		"WINEDLLOVERRIDES=mscoree,mshtml=;winemenubuilder.exe=d", // so that Wine downloads nothing
	)}
	t.Cleanup(m.shutDown)
	m.host("wineboot", "-i")
	m.host("wine", "winecfg", "-v", "win10")
	// The double reads its settings from the working folder, which Wine makes C:\windows for a service.
	m.run("reg", "add", environmentKey, "/v", "TCPROBE_DOUBLE", "/d", "@"+doubleFile)
	m.host("wineserver", "-w")

	system32, kit := filepath.Join(m.drive, "windows/system32"), filepath.Join(m.drive, "kit")
	sh(t, "", testenv.Tool(t, mingw), "-shared", "-o", filepath.Join(system32, "bcryptprimitives.dll"), "testdata/processprng.c")
	must(t, cudatest.Build(system32, "windows"))
	for _, dir := range []string{prefix, filepath.Dir(system32)} {
		must(t, os.WriteFile(filepath.Join(dir, doubleFile), []byte(quickCard), 0o644))
	}
	unzip(t, kit)
	must(t, os.WriteFile(filepath.Join(kit, "new.exe"), upgraded(t, filepath.Join(kit, "tcprobe.exe")), 0o755))
	m.boot()
	return m
}

func (m *windowsMachine) boot() {
	m.host("wineserver", "-p")
	m.host("wineboot")
}

func (m *windowsMachine) shutDown() {
	m.try("wineserver", "-k")
	m.try("wineserver", "-w")
}

// try returns a program's output and exit status. The output goes to a file, since what Wine starts keeps a pipe open.
func (m *windowsMachine) try(program string, args ...string) (string, int) {
	m.t.Helper()
	out, err := os.CreateTemp(filepath.Dir(m.drive), "output")
	must(m.t, err)
	defer out.Close()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = filepath.Dir(m.drive), m.env, out, out
	must(m.t, cmd.Start())
	_ = cmd.Wait() // the status says it
	return string(read(m.t, out.Name())), cmd.ProcessState.ExitCode()
}

func (m *windowsMachine) host(program string, args ...string) string {
	m.t.Helper()
	out, status := m.try(program, args...)
	if status != 0 {
		m.t.Fatalf("%s %q: exit status %d\n%s", program, args, status, out)
	}
	return out
}

// run runs a Windows program, which must succeed.
func (m *windowsMachine) run(args ...string) string {
	m.t.Helper()
	return m.host("wine", args...)
}

// refuses runs a Windows program, which must exit with status 2 and print the pattern.
func (m *windowsMachine) refuses(pattern string, args ...string) {
	m.t.Helper()
	out, status := m.try("wine", args...)
	match(m.t, out, pattern)
	if status != 2 {
		m.t.Fatalf("exit status %d, want 2\n%s", status, out)
	}
}

// awaitStatus waits until "agent status" prints the pattern.
func (m *windowsMachine) awaitStatus(pattern string) {
	m.t.Helper()
	var last string
	testenv.WaitFor(m.t, pattern, func() bool {
		if status := m.run(oldExe, "agent", "status"); status != last {
			last = status
			m.t.Log(status)
		}
		return regexp.MustCompile(pattern).MatchString(last)
	})
}

func (m *windowsMachine) identity() string {
	m.t.Helper()
	out := m.run(oldExe, "agent", "status", "--format", "json")
	match(m.t, out, `"id": "\w+"`)
	return regexp.MustCompile(`"id": "\w+"`).FindString(out)
}

func (m *windowsMachine) lacks(paths ...string) {
	m.t.Helper()
	for _, path := range paths {
		if left, _ := filepath.Glob(filepath.Join(m.drive, path)); len(left) > 0 {
			m.t.Fatalf("this is still there:\n%s", sh(m.t, "", "find", left...))
		}
	}
}

// linuxController starts "tcprobe serve", and returns a function that runs other commands on its state.
func linuxController(t *testing.T) func(args ...string) string {
	t.Helper()
	program, state := filepath.Join(unpack(t, "*_linux_amd64.tar.gz"), "tcprobe"), t.TempDir()
	serve := exec.Command(program, "serve", "--listen", "127.0.0.1:0", "--state", state)
	must(t, serve.Start())
	t.Cleanup(func() {
		_ = serve.Process.Kill()
		_ = serve.Wait()
	})
	testenv.WaitFor(t, "the controller", func() bool { return exec.Command(program, "invite", "--state", state).Run() == nil })
	return func(args ...string) string {
		t.Helper()
		var stderr strings.Builder
		cmd := exec.Command(program, append(args, "--state", state)...)
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
		}
		return strings.TrimSpace(string(out))
	}
}

// saveAsUTF16 writes a file as Windows PowerShell's ">" does, and as Notepad can.
func saveAsUTF16(t *testing.T, path, text string) {
	t.Helper()
	data, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	must(t, err)
	must(t, os.WriteFile(path, []byte(data), 0o644))
}

func TestUnderWine(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	m, controller := newWindowsMachine(t), linuxController(t)
	t.Run("the C library and the wheel", func(t *testing.T) { runsTheLibrary(&windowsMachine{t, m.drive, m.env}) })
	token := controller("invite")
	saveAsUTF16(t, filepath.Join(m.drive, "kit/token.txt"), token+"\n")

	t.Log("install and enrol")
	match(t, m.run(oldExe, "agent", "install", "--join-file", `C:\kit\token.txt`, "--name", "win-01", "--device", "cuda"),
		"Service +running", "Connection +connected", `State +C:\\ProgramData\\tcprobe\\agent`)
	match(t, controller("agents", "--format", "json"), `(?s)"name": "win-01".*"online": true`)
	registered := m.run("reg", "query", serviceKey)
	match(t, registered, `"C:\\Program Files\\tcprobe\\tcprobe.exe" agent run`, `Start +REG_DWORD +0x2`, `NT SERVICE\\tcprobe-agent`)
	if strings.Contains(registered, token[:40]) {
		t.Error("the token is among the service's arguments")
	}
	m.run("reg", "query", `HKLM\System\CurrentControlSet\Services\EventLog\Application\tcprobe-agent`)
	id := m.identity()

	t.Log("a job runs through nvcuda.dll")
	controller("run", "--all", "--in", "fp16", "--out", "fp32", "--instruction", "wmma", "--verify", "1000", "--wait", "3m")
	match(t, controller("report", "--format", "json"), "test double", `"os": "windows`, `"block_size": \{\s*"value": 4,`, `"mismatches": 0`)

	t.Log("it comes back after a power cut")
	m.shutDown()
	m.boot()
	m.awaitStatus(`(?s)Service +running.*Connection +connected`)

	t.Log("settings from Notepad")
	settings := filepath.Join(m.drive, "ProgramData/tcprobe/agent.toml")
	m.run(installedExe, "agent", "stop")
	match(t, m.run(installedExe, "agent", "status"), "Service +stopped")
	saveAsUTF16(t, settings, "name = \"win-01\"\nlabel = \"x\"\n")
	m.refuses(`line 2: unknown key "label"`, installedExe, "agent", "start")
	saveAsUTF16(t, settings, "name = \"win-01\"\ndevices = [\"cuda\"]\nlabels = { room = \"Géo\" }\n")

	t.Log("a service that cannot use CUDA says so")
	must(t, os.WriteFile(filepath.Join(m.drive, "windows", doubleFile), []byte("fault=cuInit:100"), 0o644))
	m.run(installedExe, "agent", "start")
	m.awaitStatus(`(?s)does not let the service use it.*install --user`)
	testenv.WaitFor(t, "the new label", func() bool { return strings.Contains(controller("agents"), "room=Géo") })

	t.Log("upgrade")
	match(t, m.run(newExe, "agent", "install"), "Connection +connected")
	match(t, m.run(installedExe, "--version"), newVersion)
	m.lacks("Program Files/tcprobe/*.replaced-*")
	if got := m.identity(); got != id {
		t.Errorf("the upgrade changed %s to %s", id, got)
	}
	m.refuses("already installed", newExe, "agent", "install", "--user", "--join", token)

	t.Log("uninstall, then purge")
	m.run(oldExe, "agent", "uninstall")
	match(t, m.run(oldExe, "agent", "status"), "Service +not installed")
	m.lacks("Program Files/tcprobe")
	match(t, m.run(oldExe, "agent", "install"), "Connection +connected")
	if got := m.identity(); got != id {
		t.Errorf("installing again changed %s to %s", id, got)
	}
	m.run(oldExe, "agent", "uninstall", "--purge")
	m.lacks("Program Files/tcprobe", "ProgramData/tcprobe")

	t.Log("a spent token leaves nothing")
	m.refuses("taken back", oldExe, "agent", "install", "--join", token)
	match(t, m.run(oldExe, "agent", "status"), "Service +not installed")
	m.lacks("Program Files/tcprobe", "ProgramData/tcprobe")

	t.Log("install --user")
	match(t, m.run(oldExe, "agent", "install", "--user", "--join", controller("invite"), "--device", "sim:t4"),
		"running, for this user", "Connection +connected")
	entry := regexp.MustCompile(`REG_SZ +(.*\S)`).FindStringSubmatch(m.run("reg", "query", logonKey, "/v", "tcprobe-agent"))[1]
	m.run(oldExe, "agent", "stop")
	match(t, m.run(oldExe, "agent", "status"), "Service +stopped")
	m.run(strings.Fields(entry)...) // what Windows does at logon
	m.awaitStatus("Connection +connected")
	m.run(oldExe, "agent", "uninstall", "--purge")
	m.lacks("users/*/AppData/Local/tcprobe/*")

	msiUnderWine(t, m, controller)
	serviceUnderWine(t, m)

	t.Log("the controller works on Windows")
	match(t, m.run(oldExe, "demo"), "RTX 3060", "Ada")
}
