package service

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestToken(t *testing.T) {
	dir := folder(t, map[string]string{"plain": "file", "utf16": "\xff\xfef\x00i\x00l\x00e\x00", "bom": "\ufefffile", "blank": " \r\n"})
	for _, c := range []struct{ given, file, want, fault string }{
		{given: "flag", want: "flag"},
		{want: "environment"},
		{file: "-", want: "input"},
		{file: filepath.Join(dir, "plain"), want: "file"},
		{file: filepath.Join(dir, "utf16"), want: "file"},
		{file: filepath.Join(dir, "bom"), want: "file"},
		{file: filepath.Join(dir, "blank"), fault: "is empty"},
		{file: filepath.Join(dir, "missing"), fault: "cannot read the token"},
	} {
		t.Setenv(TokenVariable, "environment")
		got, err := Token(c.given, c.file, strings.NewReader("input"))
		if (err != nil) != (c.fault != "") || err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
		if _, left := os.LookupEnv(TokenVariable); left {
			t.Errorf("%+v: child processes would inherit the token", c)
		}
	}
}

func TestBrokerAndClockFindings(t *testing.T) {
	for _, c := range []struct {
		reach         agent.Reach
		err           error
		broker, clock doctor.Status
		says          string
	}{
		{agent.Reach{Controller: true, ClockOffset: -2 * time.Second}, nil, doctor.OK, doctor.OK, "within 3s"},
		{agent.Reach{Controller: true, ClockOffset: time.Hour}, nil, doctor.OK, doctor.Failed, "1h ahead of"},
		{agent.Reach{Controller: true, ClockOffset: -time.Hour}, nil, doctor.OK, doctor.Failed, "1h behind"},
		{agent.Reach{}, nil, doctor.Note, doctor.Note, "tcprobe collect"},
		{agent.Reach{}, errors.New("connection refused"), doctor.Failed, doctor.Note, "firewall"},
		{agent.Reach{Controller: true}, agent.ErrRefused, doctor.Failed, doctor.Note, "tcprobe invite"},
	} {
		f := reachFindings(c.reach, c.err)
		if f[0].Status != c.broker || f[1].Status != c.clock || !strings.Contains(f[0].Remedy+f[1].Detail, c.says) {
			t.Errorf("%+v: got %+v", c, f)
		}
	}
}

func TestStatusText(t *testing.T) {
	var out strings.Builder
	must(t, Status{Service: Running, Dir: "state", Agent: &agent.Status{
		Name: "lab\x1b[2J-07", Broker: "mqtts://lab:8883", LastContact: time.Now(), WaitingResults: 2, LastError: "the disk is full",
		Devices: []protocol.Device{{ID: "cpu", Name: "Xeon"}, {ID: "sim:t4", Name: "T4", Simulated: true}},
	}}.Write(&out))
	for _, want := range []string{
		`Service +running\n`, `Connection +not connected to mqtts://lab:8883; last contact \d{4}-`,
		`Devices +cpu  Xeon\n +sim:t4  T4 \(simulated\)\n`, `Waiting results +2\n`, `Last error .* the disk is full\n`, `^[^\x1b]*$`,
	} {
		if !regexp.MustCompile(want).MatchString(out.String()) {
			t.Errorf("want /%s/ in:\n%s", want, &out)
		}
	}
}

func TestAServiceLogsAndKeepsTheErrorThatEndsIt(t *testing.T) {
	dir := folder(t, map[string]string{"agent.toml": "\ncolour = 1\n"})
	logged := map[slog.Level]string{}
	err := serve(t.Context(), Options{Dir: dir}, func(level slog.Level, line string) { logged[level] += line },
		func() { t.Error("it reported that it is ready") })
	if err == nil || !strings.Contains(logged[slog.LevelError], "line 2: unknown key") || readFailure(dir) != err.Error() {
		t.Errorf("error %v, log %v, failure file %q", err, logged, readFailure(dir))
	}
}

func TestAFolderOfOtherThingsIsNoStateFolder(t *testing.T) {
	must(t, checkStateDir(filepath.Join(t.TempDir(), "new")))
	must(t, checkStateDir(folder(t, map[string]string{"agent.toml": ""})))
	if err := checkStateDir(folder(t, map[string]string{"thesis.tex": ""})); err == nil || !strings.Contains(err.Error(), "thesis.tex") {
		t.Errorf("got %v", err)
	}
}
