package main

import (
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// eventually repeats a program until its output holds some words: eventually online tcprobe agents
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	for limit := time.Now().Add(3 * time.Minute); ts.Exec(args[1], args[2:]...) != nil || !strings.Contains(ts.ReadFile("stdout"), args[0]); {
		if time.Now().After(limit) {
			ts.Fatalf("gave up waiting for %s", args[0])
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "1h30m": 90 * time.Minute, "30d": 30 * day, "1.5D": 36 * time.Hour, "1d 12h": 36 * time.Hour,
		"": 0, "30": 0, "d": 0, "0s": 0, "-1h": 0, "-1d": 0, "1d-1h": 0, "nand": 0, "1e9d": 0, "30 days": 0,
	} {
		if got, err := parseDuration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestJobStatus(t *testing.T) {
	done := store.Task{State: store.Done}
	for want, other := range map[string]store.Task{
		"":                                   {State: store.Skipped},
		errFinding.Error():                   {State: store.Done, Findings: 1},
		"not done on 1 agent (b: failed: x)": {Name: "b", State: protocol.Failed, Reason: "x", Findings: 1},
		"not done on 1 agent (b: expired":    {Name: "b", State: store.Expired},
		"unfinished on 1 agent (b: busy":     {Name: "b", State: protocol.Busy},
	} {
		err := jobStatus(store.Job{Agents: []store.Task{done, other}}, time.Minute)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gives %v, want %q", other, err, want)
		}
	}
}

func TestAgentsWordsStayText(t *testing.T) {
	const escape = "\x1b[2J"
	var out strings.Builder
	agent := store.Agent{Name: escape, Note: escape, Profile: store.Profile{Version: escape, Problem: escape,
		Labels: map[string]string{escape: escape}, Devices: []protocol.Device{{Name: escape}}}}
	job := store.Job{Selector: escape, Agents: []store.Task{{Name: escape, Reason: escape}}}
	for _, s := range []page.Section{agentsPage([]store.Agent{agent}, nil, escape),
		jobsPage([]store.Job{job}, []store.Schedule{{Selector: escape, Problem: escape}}, false),
		tokensPage([]store.Token{{Agents: []string{escape}}})} {
		if err := page.Text(&out, s); err != nil {
			t.Fatal(err)
		}
	}
	if got := out.String(); strings.Contains(got, "\x1b") || !strings.Contains(got, `\x1b[2J`) {
		t.Errorf("%q", got)
	}
}
