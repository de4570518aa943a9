package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	rejoin   = `Get a new token from "tcprobe invite", and give it to this machine with --join`
	setClock = `Turn on network time on both machines: "timedatectl set-ntp true", or "w32tm /resync" on Windows`
)

// Doctor checks the service, the way to the broker, and the clock. An empty dir means the installed agent's.
func Doctor(ctx context.Context, dir string) []doctor.Finding {
	s, err := Inspect(false, dir)
	if err != nil {
		return []doctor.Finding{{Check: "service", Status: doctor.Failed, Detail: err.Error()}}
	}
	status := s.Status(ctx)
	findings := s.serviceFindings(status)
	switch {
	case status.Agent != nil:
		reach, err := agent.Check(ctx, s.Dir)
		return append(findings, reachFindings(reach, err)...)
	case status.Service != NotInstalled && len(status.Problems) == 0:
		return append(findings, doctor.Finding{Check: "broker and clock", Status: doctor.Note, Detail: "not checked", Remedy: needsAdministrator})
	}
	return findings
}

// checkUp is the doctor within a running agent, which sees the machine as the service does.
func (o Options) checkUp(ctx context.Context, noLoad string) (checks []protocol.Check) {
	state := doctor.Finding{Check: "state", Status: doctor.OK, Detail: o.dir() + " can be written"}
	if err := agent.CheckState(o.dir()); err != nil {
		state.Status, state.Detail = doctor.Failed, err.Error()
	}
	for _, f := range slices.Concat([]doctor.Finding{doctor.Build()}, doctor.DevicesUnless(ctx, noLoad), []doctor.Finding{state}, checkPriority(),
		reachFindings(agent.Check(ctx, o.dir()))) {
		checks = append(checks, protocol.Check{Check: f.Check, Status: string(f.Status), Detail: f.Detail, Remedy: f.Remedy, Log: f.Log})
	}
	return checks
}

func (s *Service) serviceFindings(status Status) []doctor.Finding {
	f := doctor.Finding{Check: "service", Status: doctor.OK, Detail: status.describeService()}
	switch status.Service {
	case NotInstalled:
		f.Status, f.Remedy = doctor.Note, `To join a lab and start at every boot, run "tcprobe agent install --join TOKEN"`
	case Stopped:
		f.Status, f.Remedy = doctor.Failed, "Run "+s.command("start")
	case Unknown:
		f.Status = doctor.Note
	case Changing:
		f.Status, f.Remedy = doctor.Failed, "If this lasts, see "+s.manager.log()
	}
	findings := []doctor.Finding{f}
	if status.Service != NotInstalled && s.outdated() {
		findings = append(findings, doctor.Finding{Check: "service", Status: doctor.Note,
			Detail: "its unit is not the one that this version would install, so the agent may lack access to a GPU",
			Remedy: "Run " + s.command("install") + ", which keeps its identity and its settings"})
	}
	for _, p := range status.Problems {
		findings = append(findings, doctor.Finding{Check: "agent", Status: doctor.Failed, Detail: p.Cause, Remedy: p.Remedy})
	}
	return findings
}

func reachFindings(reach agent.Reach, err error) []doctor.Finding {
	broker := doctor.Finding{Check: "broker", Status: doctor.OK, Detail: "reached " + reach.Broker}
	clock := doctor.Finding{Check: "clock", Status: doctor.Note, Detail: "not checked, since the controller did not give its time"}
	switch offset := reach.ClockOffset.Round(time.Second); {
	case errors.Is(err, agent.ErrRefused), errors.Is(err, link.ErrDenied), errors.Is(err, link.ErrOtherController):
		broker.Status, broker.Detail, broker.Remedy = doctor.Failed, err.Error(), rejoin // something answered, so the way is open
	case err != nil:
		broker.Status, broker.Detail = doctor.Failed, err.Error()
		broker.Remedy = "Check that the broker is running, and that its machine's firewall admits this one to its port"
	case !reach.Controller:
		broker.Status, broker.Detail = doctor.Note, broker.Detail+", but the controller did not answer"
		broker.Remedy = `Results wait on this machine until "tcprobe serve" or "tcprobe collect" runs`
	case offset.Abs() <= store.MaxClockOffset:
		clock.Status, clock.Detail = doctor.OK, fmt.Sprintf("within %v of the controller's", offset.Abs()+time.Second)
	default:
		clock.Status, clock.Detail, clock.Remedy = doctor.Failed, number.Skew(offset)+" the controller's, so results will carry the wrong time", setClock
	}
	return []doctor.Finding{broker, clock}
}
