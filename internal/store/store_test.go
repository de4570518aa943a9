package store

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// must is for steps that are not under test.
func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

type fixture struct {
	*Store
	t *testing.T
}

// newFixture returns a store with one agent, whose ID and name are "a".
func newFixture(t *testing.T) fixture {
	f := fixture{must(Create(t.TempDir())), t}
	t.Cleanup(func() { check(f.Close()) })
	f.update(func(tx *Tx) { check(tx.Enrol("a", protocol.Hello{Name: "a"})) })
	return f
}

func (f fixture) update(change func(*Tx)) {
	check(f.Update(f.t.Context(), func(tx *Tx) error {
		change(tx)
		return nil
	}))
}

// addJob adds a job that is like no other.
func (f fixture) addJob(id string, life time.Duration) { f.addLike(id, life, "*", id) }

func (f fixture) addLike(id string, life time.Duration, gpus ...string) {
	check(f.AddJob(f.t.Context(), protocol.Job{ID: id, Expires: time.Now().Add(life).Unix(), GPUs: gpus}, "--all", []string{"a"}))
}

func (f fixture) deliver(job string, r protocol.DeviceResult, devices ...string) {
	f.update(func(tx *Tx) {
		_, refused, err := tx.AddResult("a", protocol.Result{Job: job, Device: r.ID, Devices: devices, Data: must(protocol.EncodeResult(r))})
		if err != nil || refused != "" {
			f.t.Errorf("the result was not taken: %s %v", refused, err)
		}
	})
}

func (f fixture) want(job string, state protocol.State, results int, words string) {
	f.t.Helper()
	if task := must(f.Job(f.t.Context(), job)).Agents[0]; task.State != state || task.Results != results || !strings.Contains(task.Reason, words) {
		f.t.Errorf("job %s is %+v, want %s with %d results and %q", job, task, state, results, words)
	}
}

func bare(device string) protocol.DeviceResult {
	return protocol.DeviceResult{Device: protocol.Device{ID: device, Name: "Test card", Simulated: true}, Time: unix(1_800_000_000)}
}

func TestTaskEndsWithItsLastDevice(t *testing.T) {
	f := newFixture(t)
	unmatched, failed := bare("y"), bare("y")
	unmatched.Unmatched, failed.Error = "no such mode", "it caught fire"
	for _, job := range []string{"done", "failed", "skipped", "cancelled", "garbled"} {
		f.addJob(job, time.Hour)
	}
	f.deliver("done", bare("x"), "x", "y")
	f.deliver("done", bare("x"), "x", "y")
	f.want("done", Waiting, 1, "")
	f.deliver("done", unmatched, "x", "y")
	f.deliver("done", failed, "x", "y")
	f.want("done", Done, 2, "y: no such mode")

	f.deliver("failed", failed, "x", "y")
	f.deliver("failed", bare("x"), "x", "y")
	f.want("failed", protocol.Failed, 2, "y: it caught fire")

	f.deliver("skipped", unmatched, "y")
	f.want("skipped", Skipped, 1, "no such mode")

	must(f.Cancel(t.Context(), "cancelled"))
	f.deliver("cancelled", bare("x"), "x")
	f.want("cancelled", Cancelled, 1, "cancelled")

	f.update(func(tx *Tx) {
		_, _, err := tx.AddResult("a", protocol.Result{Job: "garbled", Device: "x", Devices: []string{"x"}, Data: []byte("nonsense")})
		check(err)
	})
	f.want("garbled", protocol.Failed, 1, "not valid")
}

func TestExpiry(t *testing.T) {
	f := newFixture(t)
	check(f.SetSettings(t.Context(), Settings{Outside: &protocol.Broker{}})) // so that the agent can be online
	f.hello("")
	for _, job := range []string{"unsent", "busy", "running"} {
		f.addJob(job, -time.Hour)
	}
	f.addJob("live", time.Hour)
	held := []protocol.Progress{{Job: "busy", State: protocol.Busy}, {Job: "running", State: protocol.Running}, {Job: "unknown"},
		{Job: "auto-1", Trigger: protocol.OnChange}}
	f.update(func(tx *Tx) {
		want, drop, err := tx.Reconcile("a", held)
		if err != nil || !slices.Equal(want, []string{"live"}) || !slices.Equal(drop, []string{"busy", "unknown"}) {
			t.Errorf("want %v, drop %v, %v", want, drop, err)
		}
	})
	f.want("unsent", Expired, 0, "expired")
	f.want("busy", Expired, 0, "expired")
	f.want("running", protocol.Running, 0, "")

	// The controller's clock jumps a year ahead, and comes back.
	f.update(func(tx *Tx) {
		tx.now = tx.now.AddDate(1, 0, 0)
		if want, _, _ := tx.Reconcile("a", nil); want != nil || must(tx.Waiting()) != nil {
			t.Errorf("expired jobs are offered: %v", want)
		}
	})
	f.want("live", Waiting, 0, "")

	// An agent's word alone does not finish a job, and a late result does.
	f.update(func(tx *Tx) { _, _, _ = tx.Reconcile("a", []protocol.Progress{{Job: "live", State: Done}}) })
	f.want("live", protocol.Accepted, 0, "")
	f.deliver("unsent", bare("x"), "x")
	f.want("unsent", Done, 1, "")
}

func TestFullDiskStoresNothing(t *testing.T) {
	f := newFixture(t)
	f.addJob("j", time.Hour)
	f.db.SetMaxOpenConns(1) // the limit holds for one connection
	must(f.db.Exec("PRAGMA max_page_count = 1"))
	large := protocol.Result{Job: "j", Device: "x", Devices: []string{"x"}, Data: make([]byte, 1<<20)}
	if err := f.Update(t.Context(), func(tx *Tx) error {
		_, _, err := tx.AddResult("a", large)
		return err
	}); err == nil || !strings.Contains(err.Error(), "full") {
		t.Fatalf("a full disk gave %v", err)
	}
	f.want("j", Waiting, 0, "")
	must(f.db.Exec("PRAGMA max_page_count = 1000000"))
	f.deliver("j", bare("x"), "x")
	f.want("j", Done, 1, "")
}

func TestImport(t *testing.T) {
	f := newFixture(t)
	older, newer, bad := bare("x"), bare("x"), bare("")
	newer.Time = newer.Time.Add(time.Hour)
	if _, err := f.Import(t.Context(), "a", newer, bad); err == nil || must(f.Count(t.Context())) != 0 {
		t.Fatalf("a bad result should store none: %v", err)
	}
	if first, second := must(f.Import(t.Context(), "a", newer)), must(f.Import(t.Context(), "a", older, newer)); first != 1 || second != 1 {
		t.Errorf("added %d and then %d", first, second)
	}
	devices := must(f.Devices(t.Context()))
	if d := devices[0]; len(devices) != 1 || !d.Imported || d.AgentID != "" || len(d.Runs) != 2 || !d.Runs[0].Time.Equal(newer.Time) {
		t.Errorf("the devices are %+v", devices)
	}
}

func TestOpening(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "odd ?#% name")
	if _, err := Open(dir); !errors.Is(err, ErrNoState) {
		t.Errorf("a missing folder: %v", err)
	}
	keys := make([]string, 4)
	var all sync.WaitGroup
	for i := range keys {
		all.Go(func() {
			s := must(Create(dir))
			keys[i] = string(must(s.Key(t.Context())))
			check(s.Close())
		})
	}
	if all.Wait(); len(slices.Compact(keys)) != 1 {
		t.Error("those who made the state at once have different keys")
	}
	s := must(Open(dir))
	must(s.db.Exec("PRAGMA user_version = 4"))
	check(s.Close())
	if _, err := Create(dir); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a newer database: %v", err)
	}
	check(os.WriteFile(filepath.Join(dir, File), []byte(strings.Repeat("nonsense", 1000)), 0o600))
	if _, err := Create(dir); err == nil || !strings.Contains(err.Error(), "backup") {
		t.Errorf("a damaged database: %v", err)
	}
}

// TestGoldenDatabase opens a database of the first release. Its key and its token were made for this test.
func TestGoldenDatabase(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	check(os.WriteFile(filepath.Join(dir, File), must(os.ReadFile(filepath.Join("testdata", "v1.db"))), 0o600))
	f := fixture{must(Open(dir)), t}
	defer f.Close()
	if a := must(f.Agents(ctx)); len(a) != 1 || a[0].Name != "lab-07" || a[0].Labels["room"] != "B12" ||
		must(f.Settings(ctx)).Advertise != "lab.test" || !slices.Equal(must(f.Key(ctx)).Seed(), make([]byte, 32)) {
		t.Errorf("the agents are %+v, and the settings %+v", a, must(f.Settings(ctx)))
	}
	f.want("suite", Done, 1, "")
	f.want("queued", Waiting, 0, "")
	f.update(func(tx *Tx) {
		token := protocol.Token{Secret: make([]byte, 20)}
		if job, standing := must(tx.Command("queued")), must(tx.Standing("new", token.Invitation(), token.Proof("new"))); job.Verify != 7 ||
			!job.Now || job.Filter.In != mma.FP16 || standing != (Standing{}) {
			t.Errorf("the queued job is %+v, and the token's standing %+v", job, standing)
		}
	})
	devices := must(f.Devices(ctx))
	if len(devices) != 2 || len(devices[0].Runs) != 2 || devices[0].Runs[1].Trigger != protocol.OnEnrolment || !devices[1].Imported {
		t.Fatalf("the devices are %+v", devices)
	}
	run := devices[0].Runs[0]
	summary, whole := run.Modes[0].Features["block_size"], must(f.Result(ctx, run.ID)).Modes[0].Features["block_size"]
	if summary.Text() != "8" || summary.Evidence != nil || whole.Evidence == nil || run.Modes[1].Verification.Status != probes.Unexplained ||
		run.Modes[0] != devices[1].Runs[0].Modes[0] {
		t.Errorf("the summary is %+v, and should be shared and lack only the evidence of %+v", summary, whole)
	}
	if vectors, answers, err := f.Answers(ctx, "dots"); err != nil || vectors.A[0] != 0x7e00 || answers[0].Dots[0].D[0] != 0x7fffffff {
		t.Errorf("the vectors are %+v and the answers %+v: %v", vectors, answers, err)
	}
	f.deliver("queued", bare("x"), "x")
	f.want("queued", Done, 1, "")
}
