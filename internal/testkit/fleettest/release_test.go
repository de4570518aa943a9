package fleettest

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// edition is one release's program, at work on a controller's state.
type edition struct {
	t              *testing.T
	program, state string
}

// eachRelease runs a test with the program of each release and with this one, on one state.
func eachRelease(t *testing.T, test func(t *testing.T, r release.Release, older, this edition)) {
	release.Each(t, func(t *testing.T, r release.Release) {
		state := filepath.Join(t.TempDir(), "controller")
		test(t, r, edition{t, r.Program(t), state}, edition{t, program(), state})
	})
}

func (e edition) try(args ...string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	if args[0] != "probe" {
		args = append(args, "--state", e.state)
	}
	cmd := exec.Command(e.program, args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	_ = cmd.Run()
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// run runs a command that must not fail. It may have a finding.
func (e edition) run(args ...string) string {
	e.t.Helper()
	out, errs, status := e.try(args...)
	if status != 0 && status != 1 {
		e.t.Fatalf("%s %v: exit status %d\n%s%s", e.program, args, status, out, errs)
	}
	return out
}

func (e edition) await(words string, args ...string) {
	e.t.Helper()
	testenv.WaitFor(e.t, words, func() bool {
		out, _, _ := e.try(args...)
		return strings.Contains(out, words)
	})
}

// serve starts the controller, and returns it with a token.
func (e edition) serve(address string) (*Process, string) {
	p := Start(e.t, e.program, "serve", "--state", e.state, "--listen", address)
	e.await("tcprobe1_", "invite")
	return p, strings.TrimSpace(e.run("invite"))
}

func (e edition) agent(state, token string, devices ...string) *Process {
	argv := []string{e.program, "agent", "run", "--state", state, "--join", token, "--name", "lab-07"}
	for _, d := range devices {
		argv = append(argv, "--device", d)
	}
	return Start(e.t, argv...)
}

type shown struct {
	ID, Status, Reason string
	Modes              []probes.Result
	Skipped            []protocol.Skipped
	LeftOut            []protocol.LeftOut `json:"left_out"`
}

func (e edition) report(args ...string) map[string]shown {
	var document struct{ Devices []shown }
	Check(json.Unmarshal([]byte(e.run(append(args, "--format", "json")...)), &document))
	devices := map[string]shown{}
	for _, d := range document.Devices {
		devices[d.ID] = d
	}
	return devices
}

// verdicts sums up each mode of a device.
func verdicts(d shown) map[mma.Op]string {
	all := map[mma.Op]string{}
	for _, m := range d.Modes {
		all[m.Op()] = string(m.Verification.Status) + " " + m.Fingerprint.Hash + " " + m.Features[probes.BlockSize].Text()
	}
	return all
}

// showsNothingFalse checks an older release's view of a device against the whole, and returns what it lacks.
func showsNothingFalse(t *testing.T, older, whole shown) (unread int) {
	t.Helper()
	if older.Status == "failed" {
		t.Errorf("the older release shows %s as failed: %s", older.ID, older.Reason)
	}
	for _, l := range older.LeftOut {
		if strings.HasPrefix(l.What, "a part of") || strings.HasPrefix(l.What, "the list") {
			t.Errorf("the older release trips over what should be a remark: %v", l)
		}
	}
	truth, told := verdicts(whole), verdicts(older)
	for _, m := range older.Modes {
		at := slices.IndexFunc(whole.Modes, func(r probes.Result) bool { return r.Op() == m.Op() })
		if told[m.Op()] != truth[m.Op()] || m.Twin != nil && !m.Twin.Equal(*whole.Modes[at].Twin) {
			t.Errorf("the older release shows %s, %v, as %q, but it is %q, or has another twin", older.ID, m.Op(), told[m.Op()], truth[m.Op()])
		}
	}
	for _, s := range older.Skipped {
		if !slices.Contains(whole.Skipped, s) && (truth[s.Op()] == "" || !strings.Contains(s.Reason, "newer tcprobe")) {
			t.Errorf("the older release shows %s as having skipped %v: %s", older.ID, s.Op(), s.Reason)
		}
	}
	for _, m := range whole.Modes {
		if m.Twin != nil && m.Twin.Classic() && m.Verification.Status == probes.Verified && told[m.Op()] == "" {
			t.Errorf("the older release could read %s, %v, but does not show it", older.ID, m.Op())
		}
	}
	return len(truth) - len(told)
}

func TestAReleasesAgentJoinsAndIsUpgraded(t *testing.T) { eachRelease(t, upgradeAgent) }

func upgradeAgent(t *testing.T, r release.Release, older, this edition) {
	_, token := this.serve(FreeAddress())
	state := filepath.Join(t.TempDir(), "agent")
	agent := older.agent(state, token, "sim:v100")
	this.await("sim:v100", "agents", "--format", "json")
	this.run("run", "--all", "--verify", "1000", "--wait", "3m")
	before := verdicts(this.report("report")["sim:v100"])
	if len(before) != 4 {
		t.Fatalf("the agent's results are %v", before)
	}
	lacked := map[bool]string{true: "nvfp4", false: "binary8p4se"}[r == release.First]
	if _, errs, status := this.try("run", "--all", "--in", lacked, "--wait", "3m"); status != 2 || !strings.Contains(errs, "upgrade the agent") {
		t.Errorf("a job that it would misread ends with %d: %s", status, errs)
	}

	agent.Stop()
	this.agent(state, token, "sim:v100")
	this.run("run", "--all", "--verify", "999", "--wait", "3m")
	if after := verdicts(this.report("report")["sim:v100"]); !maps.Equal(before, after) {
		t.Errorf("the upgrade changed %v to %v", before, after)
	}
	if out := this.run("agents"); strings.Count(out, "lab-07") != 1 {
		t.Errorf("the upgraded agent is another:\n%s", out)
	}
	for _, check := range []string{"--check", "--recheck"} {
		if out := this.run("report", check); !strings.HasPrefix(out, "No findings") {
			t.Error(out)
		}
	}
}

func TestAReleasesControllerTakesNewDevicesAndIsUpgraded(t *testing.T) {
	eachRelease(t, upgradeController)
}

func upgradeController(t *testing.T, r release.Release, older, this edition) {
	address, devices := FreeAddress(), []string{"sim:w7900", "sim:mi300x", "sim:rtx5090"}
	controller, token := older.serve(address)
	agent := this.agent(filepath.Join(t.TempDir(), "agent"), token, devices...)
	older.await("sim:rtx5090", "agents", "--format", "json")
	// Modes that are fnuz, scaled, and staged or sparse. The jobs are queued together, to go before the agent's own long probes.
	for _, flags := range []string{
		"--gpu sim:mi300x --instruction mfma.k32", "--gpu sim:rtx5090 --in e2m1 --instruction mma.m16n8k32.mxf8f6f4",
		"--all --in bf16 --out fp32 --wait 5m",
	} {
		older.run(strings.Fields("run --verify 500 " + flags)...)
	}
	agent.Stop()
	controller.Stop()
	partly := older.report("report")

	whole := this.report("report")
	for _, id := range devices { // the second release lacks only the rule for the MI300X's zeros
		if unread := showsNothingFalse(t, partly[id], whole[id]); r == release.First && unread == 0 && id != "sim:w7900" ||
			r != release.First && (unread > 0) != (id == "sim:mi300x") || len(whole[id].Modes) == 0 {
			t.Errorf("%s has %d modes after the upgrade, of which the older release lacked %d", id, len(whole[id].Modes), unread)
		}
	}
	if out := this.run("report", "--full"); strings.Contains(out, "newer tcprobe") {
		t.Errorf("the upgraded controller still asks for an upgrade:\n%s", out)
	}
	this.serve(address)
	agent.Restart()
	this.await(`"online": true`, "agents", "--format", "json")
}

func TestResultFilesCrossReleases(t *testing.T) { eachRelease(t, crossResultFiles) }

func crossResultFiles(t *testing.T, r release.Release, older, this edition) {
	old, newer := filepath.Join(t.TempDir(), "old.json"), filepath.Join(t.TempDir(), "new.json")
	written := older.report("probe", "--device", "sim:h100", "--in", "e4m3", "--out", "fp16", "--verify", "500", "-o", old)["sim:h100"]
	older.run("import", old, "--name", "bench")
	whole := this.report("probe", "--device", "sim:rtx5090", "--out", "fp16", "--instruction", "mma", "--in", "e4m3xe5m2", "--verify", "500", "-o", newer)
	older.run("import", newer, "--name", "bench")
	if d := older.report("report")["sim:rtx5090"]; (showsNothingFalse(t, d, whole["sim:rtx5090"]) == 1) != (r == release.First) ||
		strings.Contains(d.Reason, "newer tcprobe") != (r == release.First) {
		t.Errorf("the older release shows a mixed mode as %+v", d)
	}
	whole = this.report("probe", "--device", "sim:rtx4090", "--in", "bf16", "--verify", "500", "-o", newer)
	older.run("import", newer, "--name", "bench")
	showsNothingFalse(t, older.report("report")["sim:rtx4090"], whole["sim:rtx4090"])

	// Older releases have this twin's words, and would refuse the twin.
	this.run("probe", "--device", "sim:ieee", "--in", "e5m2", "--out", "e5m2", "--verify", "500", "-o", newer+".narrow")
	_, errs, _ := older.try("import", newer+".narrow", "--name", "narrow")
	if d := older.report("report")["sim:ieee"]; len(d.Modes) > 0 || !strings.Contains(errs+d.Reason, "newer tcprobe") {
		t.Errorf("the older release shows an 8-bit output as %+v: %s", d, errs)
	}

	if out := this.run("import", old, "--name", "bench"); !strings.Contains(out, "already imported") {
		t.Errorf("a file that the older release took in is stored again: %s", out)
	}
	if got, want := verdicts(this.report("report")["sim:h100"]), verdicts(written); !maps.Equal(got, want) || len(got) == 0 {
		t.Errorf("the older release stored %v, which reads as %v", want, got)
	}

	// A twin from a later release is never run.
	future := strings.Replace(string(Must(os.ReadFile(newer))), `"twin":{`, `"twin":{"dither":true,`, 1)
	Check(os.WriteFile(newer, []byte(future), 0o600))
	if _, errs, status := this.try("import", newer, "--name", "future"); status != 0 || !strings.Contains(errs, "twin.dither") {
		t.Errorf("import ends with %d: %s", status, errs)
	}
	if out := this.run("report", "future"); !strings.Contains(out, "Left out: wmma.m16n16k16 bf16→fp32") {
		t.Error(out)
	}
}
