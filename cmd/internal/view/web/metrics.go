package web

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
)

// metrics counts the lab afresh for each request.
func (s *Server) metrics(w http.ResponseWriter, r *http.Request, l *lab.Lab) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string, labels ...string) func(values ...string) prometheus.Gauge {
		g := prometheus.NewGaugeVec(prometheus.GaugeOpts{Namespace: "tcprobe", Name: name, Help: help}, labels)
		registry.MustRegister(g)
		return g.WithLabelValues
	}
	gauge("build_info", "Always 1, labelled with the controller's version.", "version")(version.String()).Set(1)
	if connected := gauge("broker_connected", "1 if the controller is connected to its broker.")(); s.store.Connected(r.Context()) {
		connected.Set(1)
	}
	countAgents(l, gauge("agents", "Enrolled agents.", "state"))
	open := gauge("tasks_open", "Jobs that an agent has yet to finish, counted once for each agent.")()
	for _, job := range l.Open {
		for _, task := range job.Agents {
			if !task.Finished() {
				open.Inc()
			}
		}
	}
	devices := gauge("devices", "Known devices.", "status", "simulated")
	findings := gauge("findings", `What "tcprobe report --check" would list.`, "kind", "simulated")
	results := gauge("results", "Stored runs of the suite.")()
	for _, simulated := range []string{"false", "true"} { // a series that is zero must still exist
		for _, status := range []lab.Status{lab.OK, lab.Failed, lab.Skipped, lab.Waiting, lab.Stale} {
			devices(string(status), simulated)
		}
		for _, kind := range []lab.Kind{lab.Drift, lab.Outlier, lab.Verification, lab.Slow, lab.Wrong} {
			findings(string(kind), simulated)
		}
	}
	for _, d := range l.Devices {
		devices(string(d.Status), strconv.FormatBool(d.Simulated)).Inc()
		results.Add(float64(len(d.Runs)))
	}
	items, attention := l.Attention(lab.DefaultSince), gauge("attention", "Items that need attention.", "kind")
	for _, kind := range lab.Kinds() {
		attention(string(kind))
	}
	for _, item := range items {
		attention(string(item.Kind)).Inc()
	}
	for _, f := range lab.FindingsIn(items) {
		findings(string(f.Kind), strconv.FormatBool(f.Device.Simulated)).Inc()
	}
	countSpeeds(l, gauge)
	describeAgents(l, items, gauge)
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, r)
	return nil
}

func countAgents(l *lab.Lab, agents func(...string) prometheus.Gauge) {
	online, offline, revoked := agents("online"), agents("offline"), agents("revoked")
	for _, a := range l.Agents {
		switch {
		case a.Revoked:
			revoked.Inc()
		case a.Online:
			online.Inc()
		default:
			offline.Inc()
		}
	}
}

// describeAgents has series for each agent that is not revoked, and for each machine with something that needs attention.
func describeAgents(l *lab.Lab, items []lab.Item, gauge newGauge) {
	online := gauge("agent_online", "1 if the agent is online.", "agent")
	resting := gauge("agent_resting", "1 if the agent is paused, or outside its hours.", "agent")
	seen := gauge("agent_last_seen_timestamp_seconds", "When the agent was last heard from.", "agent")
	info := gauge("agent_info", "Always 1, labelled with the agent's version.", "agent", "version", "os")
	findings := gauge("agent_findings", `What "tcprobe report --check" would list of the machine.`, "agent", "simulated")
	attention := gauge("agent_attention", "The machine's items that need attention.", "agent", "kind")
	for _, a := range l.Agents {
		if a.Revoked {
			continue
		}
		name, one := text.Line(l.Address(a)), map[bool]float64{true: 1}
		online(name).Set(one[a.Online])
		resting(name).Set(one[a.Resting != ""])
		seen(name).Set(float64(a.LastSeen.Unix()))
		info(name, text.Line(a.Version), text.Line(a.OS)).Set(1)
		findings(name, "false")
	}
	for _, item := range items {
		if item.Machine != "" {
			attention(text.Line(item.Machine), string(item.Kind)).Inc()
		}
		if item.Finding != nil {
			findings(text.Line(item.Machine), strconv.FormatBool(item.Device.Simulated)).Inc()
		}
	}
}
