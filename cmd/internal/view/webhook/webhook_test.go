package webhook

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestErrorsKeepTheURLSecret(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "moved") {
			http.Redirect(w, r, "/SECRET", http.StatusFound)
		} else {
			http.Error(w, r.URL.Path, http.StatusNotFound)
		}
	}))
	defer server.Close()
	closed := httptest.NewServer(nil)
	closed.Close()
	for address, want := range map[string]string{
		"SECRET": "does not start with", "ftp://127.0.0.1/SECRET": "does not start with", "https:///SECRET": "and a host", "http://[SECRET": "malformed",
		"http://127.0.0.1/a SECRET": "space", "http://127.0.0.1:99999/SECRET": "port", "http://127.0.0.1/" + strings.Repeat("SECRET", 999): "bytes",
		server.URL + "/SECRET": "404 Not Found", server.URL + "/SECRET/moved": "302 Found", closed.URL + "/SECRET?x": "refused",
		strings.Replace(server.URL, "http://", "https://me:SECRET@", 1): "cannot be reached",
	} {
		hook, err := New(address)
		if err == nil {
			err = hook.Test(t.Context())
		}
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "SECRET") || strings.Contains(got, "127.0.0.1") {
			t.Errorf("%.40s gives %q, want %q", address, got, want)
		}
	}
}

func TestTextIsPlainAndShort(t *testing.T) {
	var notices []notice
	for i := range 3000 {
		notices = append(notices, notice{Kind: lab.AgentFault, Machine: "```\n<!channel> @here" + labtest.Hostile, Text: fmt.Sprint(i%20, strings.Repeat("é", 900))})
	}
	m := compose(began, lab.AgentFault, notices)
	if inner := strings.Split(m.Text, "```"); len(inner) != 3 || inner[2] != "" || strings.ContainsAny(m.Text, "<>@&\x1b\u202e") || len([]rune(m.Text)) > 4000 ||
		!strings.Contains(m.Text, "3,000 items new") || !strings.Contains(m.Text, "and 1,800 more") {
		t.Error(m.Text)
	}
}

func TestWhatIsNews(t *testing.T) {
	start := labtest.Now
	w := watcher{told: map[string]notice{}, connected: start}
	agents := make([]store.Agent, 3)
	for i := range agents {
		agents[i] = store.Agent{ID: fmt.Sprint(i), Name: fmt.Sprint("lab-", i), LastSeen: start.Add(-time.Minute), Profile: store.Profile{Devices: []protocol.Device{{ID: "cpu"}}}}
	}
	var open []store.Job
	at := func(seconds int, want string) {
		t.Helper()
		l := lab.New(start.Add(time.Duration(seconds)*time.Second), agents, nil)
		l.Open = open
		var got []string
		for _, n := range w.look(l) {
			w.note(n)
			got = append(got, fmt.Sprint(n.event, " ", n.kind, " ", len(n.notices)))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("after %d s the news is %q, want %q", seconds, got, want)
		}
	}
	open = []store.Job{{ID: "j", Agents: []store.Task{{AgentID: "2", State: store.Waiting}}}}
	agents[0].Problem, agents[1].Problem = "the disk is full", "the disk is full"
	at(0, "")
	at(3, "new agent 2") // lab-2 may yet return to a controller that has just started
	agents[0].Name, agents[0].Problem, agents[1].Problem = "renamed", "the disk is still full", ""
	at(4, "")
	agents[1].Problem = "the disk is full"
	at(31, "")
	at(34, "new job 1")
	open = append([]store.Job{{ID: "k", Agents: open[0].Agents}}, open...)
	at(40, "")
	at(50, "")
	open, agents[0].Problem = nil, ""
	at(60, "")
	at(63, "ended agent 1, ended job 1")
	at(70, "")
}
