package controller_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestSelectors(t *testing.T) {
	t.Parallel()
	l := fleettest.NewLab(t)
	_, err := controller.Submit(t.Context(), l.State, controller.Request{All: true})
	fleettest.WantError(t, err, "no agent has joined")
	fleettest.Check(l.Store.Update(t.Context(), func(tx *store.Tx) error {
		for _, facts := range [][3]string{{"lab-1", "B12", "RTX 3060"}, {"lab-2", "B12", "RTX 4090"}, {"desk", "C1", "RTX 4090"}, {"gone", "B12", "A100"}} {
			h := protocol.Hello{Name: facts[0], Labels: map[string]string{"room": facts[1], "os": "linux"}, Devices: []protocol.Device{{ID: "cuda:0", Name: facts[2]}}}
			fleettest.Check(tx.Enrol("id-"+h.Name, h))
			must(tx.Greet("id-"+h.Name, h))
		}
		return nil
	}))
	must(controller.Revoke(t.Context(), l.State, "gone", nil))
	type list = []string
	for want, r := range map[string]controller.Request{
		"desk lab-1 lab-2": {All: true},
		"lab-1 lab-2":      {Labels: list{"room=B12", "os=linux"}},
		"desk lab-1":       {Agents: list{"DESK", "*-1"}},
		"desk lab-2":       {GPUs: list{"*4090"}},
		"lab-2":            {Agents: list{"lab-*"}, GPUs: list{"*4090"}},
	} {
		var got list
		for _, task := range l.Job(l.Submit(r)).Agents {
			got = append(got, task.Name)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%+v chose %v, want %s", r, got, want)
		}
	}
	for words, r := range map[string]controller.Request{
		"say where":                       {},
		"leave it out":                    {All: true, Agents: list{"desk"}},
		"choices are: desk, lab-1, lab-2": {Agents: list{"desk", "lab"}},
		"room=B12, room=C1":               {Labels: list{"room"}},
		"RTX 3060, RTX 4090":              {GPUs: list{"A100"}},
		"no agent matches all":            {Agents: list{"desk"}, Labels: list{"room=B12"}},
	} {
		_, err := controller.Submit(t.Context(), l.State, r)
		fleettest.WantError(t, err, words)
	}
	if jobs := must(l.Store.Jobs(t.Context())); len(jobs) != 5 || !strings.Contains(jobs[0].Agents[0].Reason, "tcprobe serve") {
		t.Errorf("the jobs are %+v", jobs)
	}
	if _, err := controller.Collect(t.Context(), l.State, 0, nil); !errors.Is(err, controller.ErrNotServing) {
		t.Errorf("collecting with no broker: %v", err)
	}
}

func TestTokenAddress(t *testing.T) {
	t.Parallel()
	l := fleettest.NewLab(t)
	invite := func(s store.Settings, i controller.Invitation) protocol.Broker {
		fleettest.Check(l.Store.SetSettings(t.Context(), s))
		return must(protocol.ParseToken(must(controller.Invite(t.Context(), l.State, i)))).Broker
	}
	for _, c := range [][4]string{
		{"127.0.0.1:7000", "", "", "mqtts://127.0.0.1:7000"},
		{":7000", "lab.test", "", "mqtts://lab.test:7000"},
		{":7000", "lab.test:443", "::1", "mqtts://[::1]:443"},
		{":7000", "", "other.test:1", "mqtts://other.test:1"},
	} {
		if got := invite(store.Settings{Listen: c[0], Advertise: c[1]}, controller.Invitation{Address: c[2]}); got.String() != c[3] {
			t.Errorf("%q gives %v", c, got)
		}
	}
	unusable := func(url string) bool { return strings.Contains(url, "0.0.0.0") || !strings.HasSuffix(url, ":7000") }
	if got := invite(store.Settings{Listen: "0.0.0.0:7000"}, controller.Invitation{}); slices.ContainsFunc(got.URLs, unusable) {
		t.Errorf("listening on every interface gives %v", got)
	}
	for _, address := range []string{"0.0.0.0", "8883", "tcp://lab.test", "lab.test:99999"} {
		_, err := controller.Invite(t.Context(), l.State, controller.Invitation{Address: address})
		fleettest.WantError(t, err, address)
	}

	own := must(controller.ParseBroker("tcp://boss:s3cret@broker.test"))
	got := invite(store.Settings{Outside: &own}, controller.Invitation{Address: "tcp://worker:pw@far.test:1"})
	if diff := cmp.Diff(protocol.Broker{URLs: []string{"tcp://far.test:1"}, Username: "worker", Password: "pw"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestBadBrokerURLKeepsItsPassword(t *testing.T) {
	for _, url := range []string{"http://u:s3cret@host", "tcp://u:12/s3cret@host", "tcp://u:s3cret#@host", "u:s3cret@host:1883", "tcp://u:s3cret@"} {
		if _, err := controller.ParseBroker(url); err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestOneServeAndOneBroker(t *testing.T) {
	t.Parallel()
	l := fleettest.NewLab(t)
	address := fleettest.FreeAddress()
	stop := l.Serve(address)
	fleettest.WantError(t, controller.Serve(t.Context(), controller.Config{State: l.State}), "another tcprobe is serving")
	fleettest.WantError(t, controller.Serve(t.Context(), controller.Config{State: t.TempDir(), Listen: address}), "--listen")
	dead := must(controller.ParseBroker("tcp://" + fleettest.NewCable(t, fleettest.FreeAddress()).Address))
	fleettest.WantError(t, controller.UseBroker(t.Context(), l.State, dead), "stop it first")
	stop()
	fleettest.WantError(t, controller.UseBroker(t.Context(), l.State, dead), "keeps its earlier broker")
	if settings := must(l.Store.Settings(t.Context())); settings != (store.Settings{Listen: address}) {
		t.Errorf("the settings are %+v", settings)
	}
}
