package service

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/systemd"
)

func TestTheInstalledUnitIsTheOneInTheSourceTree(t *testing.T) {
	for user, source := range map[bool]string{false: agentName + ".service", true: "user/" + agentName + ".service"} {
		script, _, err := unit{Service: &Service{User: user, Program: "/opt/a b/tcprobe", Dir: unit{Service: &Service{}}.systemDir()}}.render()
		must(t, err)
		want, err := systemd.Units.ReadFile(source)
		must(t, err)
		if script == string(want) || strings.Replace(script, `="/opt/a b/tcprobe" `, "=tcprobe ", 1) != string(want) {
			t.Errorf("want %s with only the program changed, got:\n%s", source, script)
		}
	}
}

func TestAPathInAUnitStaysAPath(t *testing.T) {
	u := unit{&Service{Program: "/opt/tcprobe", Dir: "/srv/100%h é"}, filepath.Join(folder(t, map[string]string{"u": "", "u.d/x": ""}), "u")}
	_, dropIn, err := u.render()
	must(t, err)
	must(t, os.WriteFile(u.dropIn(), []byte(dropIn), 0o644))
	if !strings.Contains(dropIn, "100%%h") || u.stateDir() != u.Dir {
		t.Errorf("read %q back from:\n%s", u.stateDir(), dropIn)
	}
	for _, u.Dir = range []string{"/srv/two\nlines", `/srv/"a"`, "/srv/$HOME", "/srv/a:b", `/srv/a\b`, "/srv/{{Name}}"} {
		if _, _, err := u.render(); err == nil {
			t.Errorf("%q was accepted", u.Dir)
		}
	}
}

func TestAUnitFromAnotherVersionIsNoticed(t *testing.T) {
	u := unit{&Service{Program: "/opt/tcprobe", Dir: unit{Service: &Service{}}.systemDir()}, filepath.Join(folder(t, map[string]string{"u.d/x": ""}), "u")}
	script, dropIn, err := u.render()
	must(t, err)
	for _, c := range [][2]string{{script, dropIn}, {script + "Nice=0\n", dropIn}, {script, "[Service]\n"}} {
		must(t, os.WriteFile(u.path, []byte(c[0]), 0o644))
		must(t, os.WriteFile(u.dropIn(), []byte(c[1]), 0o644))
		if current := c == [2]string{script, dropIn}; u.outdated() == current {
			t.Errorf("outdated is %v for %.40q", current, c)
		}
	}
}
