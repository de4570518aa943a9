package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/protocol"
)

// Status is what the service manager and the agent say of an installation.
type Status struct {
	Service  State  `json:"service"`
	User     bool   `json:"user"`
	Dir      string `json:"state_dir"`
	Settings string `json:"settings_file"`
	// Agent is nil if the machine has not joined a lab, or if this user may not read its state.
	Agent *agent.Status `json:"agent"`
	// Problems are what an administrator should mend.
	Problems []Problem `json:"problems"`
}

// Problem is a fault and its remedy.
type Problem struct {
	Cause  string `json:"cause"`
	Remedy string `json:"remedy"`
}

// Inspect returns the installation that status and doctor describe. With no service it is the agent that
// "tcprobe agent run" would run, or failing that what an uninstall has kept.
func Inspect(user bool, dir string) (*Service, error) {
	s, err := Find(user, dir)
	if err != nil || s.installed() {
		return s, err
	}
	own, err := Locate(true, dir)
	if _, unreadable := agent.ReadStatus(s.Dir); err == nil && unreadable == nil && !hasIdentity(own.Dir) {
		return s, nil
	}
	return own, err
}

// Status leaves everything as it was.
func (s *Service) Status(ctx context.Context) Status {
	status := Status{Service: NotInstalled, User: s.User, Dir: s.Dir, Settings: s.Settings, Problems: []Problem{}}
	report := func(cause, remedy string) { status.Problems = append(status.Problems, Problem{cause, remedy}) }
	if s.installed() {
		status.Service, _ = s.manager.state()
	}
	switch a, err := agent.ReadStatus(s.Dir); {
	case errors.Is(err, fs.ErrPermission):
		return status
	case err == nil:
		if status.Agent, status.Problems = &a, s.agentProblems(a); a.Joining != "" {
			report("the last token is of another lab, whose controller at "+a.Joining+" has not accepted this machine, so it stays in its own",
				"If the token was a mistake, run "+s.command("install --join TOKEN")+" with one of this machine's own lab")
		}
	case !errors.Is(err, agent.ErrNoToken):
		report(err.Error(), "See "+s.manager.log())
	case status.Service != NotInstalled:
		report("the service has no token", "Run "+s.command("install --join TOKEN"))
	}
	saved, err := settings.Load(s.Settings)
	switch failure := readFailure(s.Dir); {
	case err != nil:
		report(err.Error(), "Mend the file, then run "+s.command("start"))
	case failure != "":
		report("the agent stopped: "+failure, "See "+s.manager.log())
	case runtime.GOOS == "windows" && !s.User && status.Service == Running && status.Agent != nil:
		if gpu := hiddenGPU(ctx, saved.Devices, *status.Agent); gpu != "" {
			report(gpu+", but Windows does not let the service use it",
				`Run "tcprobe agent uninstall", then "tcprobe agent install --user --join TOKEN" as the person who works here`)
		}
	}
	return status
}

// agentProblems lists the faults that let an agent run, and keep it from its work.
func (s *Service) agentProblems(a agent.Status) []Problem {
	problems := []Problem{}
	if err := agent.CheckState(s.Dir); err != nil {
		problems = append(problems, Problem{err.Error(), "Until then the agent takes no job, and the rest of its status may be out of date"})
	}
	if a.Running && a.Denied {
		problems = append(problems, Problem{"the broker answers, and does not admit this agent", rejoin})
	}
	if a.Running && a.Missing != "" {
		problems = append(problems, Problem{"a device is missing: " + a.Missing, "Mend it, or take it out of the agent's devices"})
	}
	return problems
}

// hiddenGPU tells of a GPU that this process can see, if the service should see it too and sees none.
func hiddenGPU(ctx context.Context, specs []string, a agent.Status) string {
	isGPU := func(d protocol.Device) bool { return device.IsGPU(d.ID) && !d.Simulated }
	wanted := len(specs) == 0 || slices.ContainsFunc(specs, device.IsGPU)
	looked := len(a.Devices) > 0 || a.LastError != "" // a service that has just started knows of neither
	if !wanted || !looked || slices.ContainsFunc(a.Devices, isGPU) {
		return ""
	}
	found, _ := device.Survey(ctx, nil)
	for _, f := range found {
		if isGPU(f.Device) {
			api := "Vulkan"
			if f.ComputeCapability != "" {
				api = "CUDA"
			}
			return api + " works in your session, where it finds " + f.Name
		}
	}
	return ""
}

// Write prints the status for a person.
func (s Status) Write(w io.Writer) error {
	var b strings.Builder
	row := func(label, value string) {
		for line := range strings.SplitSeq(text.Lines(value), "\n") {
			fmt.Fprintf(&b, "%-17s%s\n", label, line)
			label = ""
		}
	}
	row("Service", s.describeService())
	switch a := s.Agent; {
	case a != nil:
		row("Name", cmp.Or(a.Name, "none yet"))
		row("Connection", describeConnection(a))
		var devices []string
		for _, d := range a.Devices {
			line := text.Line(d.ID + "  " + d.Name)
			if d.Simulated {
				line += " (simulated)"
			}
			devices = append(devices, line)
		}
		row("Devices", cmp.Or(strings.Join(devices, "\n"), "none listed"))
		if a.ClockOffset != 0 {
			row("Clock", number.Skew(time.Duration(a.ClockOffset)*time.Second)+" the controller's\n"+setClock)
		}
		if a.Resting != "" && a.Running {
			row("Work", a.Resting)
		}
		row("Jobs in hand", fmt.Sprint(a.Jobs))
		row("Waiting results", fmt.Sprint(a.WaitingResults))
		if a.LastError == "" {
			row("Last error", "none")
		} else {
			row("Last error", a.LastErrorTime.Local().Format(time.DateTime)+"  "+a.LastError)
		}
	case len(s.Problems) > 0:
	case s.Service == NotInstalled:
		row("Connection", `this machine has not joined a lab: run "tcprobe agent install --join TOKEN"`)
	default:
		row("Connection", needsAdministrator)
	}
	if s.Service != NotInstalled || s.Agent != nil {
		row("State", s.Dir)
		row("Settings", s.Settings)
	}
	for _, p := range s.Problems {
		row("Problem", p.Cause+"\n"+p.Remedy)
	}
	_, err := io.WriteString(w, b.String())
	return err
}

const needsAdministrator = "only an administrator can read the agent's state: run this again as one"

func (s Status) describeService() string {
	switch {
	case s.Service == NotInstalled && s.Agent != nil && s.Agent.Running:
		return `not installed; "tcprobe agent run" is running`
	case s.Service == NotInstalled:
		return "not installed"
	case s.Service == Unknown:
		return "installed, but systemd does not tell this user whether it runs"
	case s.Service == Changing:
		return "starting, stopping, or about to restart"
	case s.User:
		return string(s.Service) + ", for this user"
	}
	return string(s.Service)
}

func describeConnection(a *agent.Status) string {
	switch {
	case a.Connected && a.Enrolled:
		return "connected to " + a.Broker
	case a.Connected:
		return "connected to " + a.Broker + ", and waiting for the controller to enrol this machine"
	case a.LastContact.IsZero():
		return "not yet connected to " + a.Broker
	}
	return "not connected to " + a.Broker + "; last contact " + a.LastContact.Local().Format(time.DateTime)
}
