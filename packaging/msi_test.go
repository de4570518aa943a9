package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// TestMSITables checks what Windows demands of the package, and Wine does not.
func TestMSITables(t *testing.T) {
	t.Parallel()
	table := func(name string) string {
		return sh(t, "", testenv.Tool(t, "msiinfo"), "export", artefact(t, "*.msi"), name)
	}
	match(t, table("InstallExecuteSequence"), `InstallInitialize\t\t1500`, `UninstallAgent\t.*\t1801`, `InstallFiles\t\t4000`, `InstallAgent\t.*\t4001`)
	match(t, table("CustomAction"), `InstallAgent\t11282\t`)
	match(t, table("Property"), `MsiHiddenProperties\tTOKEN;`, `ALLUSERS\t1`, `ProductVersion\t1\.2\.3\s`, `SecureCustomProperties\tEARLIER;LATER\s`)
}

// msiUnderWine installs, upgrades and removes the package on a machine with no agent.
func msiUnderWine(t *testing.T, m *windowsMachine, controller func(...string) string) {
	kit, next := filepath.Join(m.drive, "kit"), t.TempDir()
	must(t, os.WriteFile(filepath.Join(kit, "old.msi"), read(t, artefact(t, "*.msi")), 0o644))
	must(t, os.WriteFile(filepath.Join(next, "tcprobe.exe"), read(t, kit, "new.exe"), 0o644))
	must(t, os.WriteFile(filepath.Join(next, "THIRD-PARTY-NOTICES.txt"), []byte("none"), 0o644))
	must(t, (&release{source: testenv.Root(t), version: "v1.2.4"}).windowsInstaller(t.Context(), next, filepath.Join(kit, "new.msi")))
	fails := func(args ...string) {
		t.Helper()
		if out, status := m.try("wine", append([]string{"msiexec", "/qn"}, args...)...); status == 0 {
			t.Fatalf("msiexec %v worked:\n%s", args[:2], out)
		}
	}

	t.Log("the MSI fails with a bad token, and installs in silence with a good one")
	fails("/i", `C:\kit\old.msi`, "TOKEN=nonsense")
	match(t, m.run(oldExe, "agent", "status"), "Service +not installed")
	token := controller("invite")
	m.run("msiexec", "/qn", "/i", `C:\kit\old.msi`, "TOKEN="+token, "FLAGS=--name msi-01 --label room=C3 --device sim:t4")
	m.awaitStatus(`(?s)Service +running.*Connection +connected`)
	match(t, controller("agents", "--label", "room=C3"), "msi-01 +online")
	match(t, controller("doctor", "--agent", "msi-01"), "ok +priority +below normal")
	if strings.Contains(m.run("reg", "query", `HKLM\Software`, "/s")+m.run("reg", "query", serviceKey), token[:40]) {
		t.Error("the token is in the registry")
	}
	id := m.identity()

	t.Log("a later MSI upgrades with no token, and an earlier one is then refused")
	m.run("msiexec", "/qn", "/i", `C:\kit\new.msi`)
	m.awaitStatus(`(?s)Service +running.*Connection +connected`)
	fails("/i", `C:\kit\old.msi`)
	match(t, m.run(installedExe, "--version"), newVersion)
	if got := m.identity(); got != id {
		t.Errorf("the upgrade changed %s to %s", id, got)
	}

	t.Log("removing the MSI removes the service, and keeps the state")
	m.run("msiexec", "/qn", "/x", `C:\kit\new.msi`)
	match(t, m.run(oldExe, "agent", "status"), "Service +not installed", "Name +msi-01")
	m.lacks("Program Files/tcprobe/*", "Program Files/tcprobe-package/*")
	m.run(oldExe, "agent", "uninstall", "--purge")
}

// serviceUnderWine installs, upgrades and removes the controller's service.
func serviceUnderWine(t *testing.T, m *windowsMachine) {
	t.Log("serve install")
	const key = `HKLM\System\CurrentControlSet\Services\tcprobe-serve`
	m.refuses("is not an address", oldExe, "serve", "install", "--listen", "127.0.0.1:0", "--http", "x")
	m.lacks("Program Files/tcprobe-serve")
	match(t, m.run(oldExe, "serve", "install", "--listen", "127.0.0.1:0", "--backups", `C:\backups`, "--notify", "http://127.0.0.1:9/SECRET"), `C:\\ProgramData\\tcprobe-serve`)
	registered := m.run("reg", "query", key)
	if match(t, registered, `tcprobe-serve\\tcprobe.exe" serve --service`, `Start +REG_DWORD +0x2`, `NT SERVICE\\tcprobe-serve`); strings.Contains(registered, "SECRET") {
		t.Error("the URL is among the service's arguments")
	}
	token := regexp.MustCompile(`tcprobe1_\S+`).FindString(m.run(oldExe, "invite")) // commands find the service's lab by themselves
	match(t, m.run(oldExe, "agent", "install", "--join", token, "--device", "sim:t4"), "Connection +connected")
	m.run(oldExe, "agent", "uninstall", "--purge")
	m.run(newExe, "serve", "install")
	match(t, m.run(`C:\Program Files\tcprobe-serve\tcprobe.exe`, "--version"), newVersion)
	testenv.WaitFor(t, "the daily backup", func() bool {
		made, _ := filepath.Glob(filepath.Join(m.drive, "backups", "tcprobe-daily-*"))
		return len(made) > 0
	})
	match(t, m.run(oldExe, "serve", "uninstall"), "lab stays")
	m.lacks("Program Files/tcprobe-serve")
	match(t, m.run(oldExe, "agents", "--state", `C:\ProgramData\tcprobe-serve`), "1 agent")
}
