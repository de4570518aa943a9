package fleettest

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// TestFaults does faults to a lab on each broker while machines enrol and jobs flow. TCPROBE_FAULTS is their number in
// all, TCPROBE_SEED draws others, and TCPROBE_BROKERS lists the broker of each lab.
func TestFaults(t *testing.T) {
	testenv.Long(t)
	seed := Must(strconv.ParseUint(cmp.Or(os.Getenv("TCPROBE_SEED"), "1"), 10, 64))
	faults := Must(strconv.Atoi(cmp.Or(os.Getenv("TCPROBE_FAULTS"), "240")))
	brokers := strings.Split(cmp.Or(os.Getenv("TCPROBE_BROKERS"), "embedded,mosquitto,mochi,rabbitmq"), ",")
	var labs sync.WaitGroup // they mostly wait, so they all run at once however few the cores
	defer labs.Wait()
	for i, broker := range brokers {
		labs.Go(func() {
			t.Run(broker, func(t *testing.T) {
				s := newStorm(t, broker, rand.New(rand.NewPCG(seed, uint64(i))))
				for n := range faults / len(brokers) {
					if n%5 == 0 {
						s.submit()
					}
					// The pause waits for nothing: it chooses the moment at which the fault strikes.
					time.Sleep(time.Duration(s.random.IntN(400)) * time.Millisecond)
					s.strike()
					if n == 9 || n%125 == 124 { // the first lull ends the enrolments, and each keeps the backlog short
						s.calm()
						t.Logf("%d faults, %d results", n+1, s.Results())
					}
				}
				s.calm()
				s.verify()
			})
		})
	}
}

// shiftable is a tcprobe whose clock is out by the duration in the file that TCPROBE_CLOCK names.
var shiftable = sync.OnceValue(func() string {
	const module = "github.com/tcprobe/tcprobe"
	path := filepath.Join(programDir, "shiftable")
	Must(exec.Command("go", "build", "-ldflags=-s -w -X "+module+"/internal/base/clock.shiftVariable=TCPROBE_CLOCK", "-o", path, module+"/cmd/tcprobe").Output())
	return path
})

// host is a machine with a disk and a clock of its own, and one process.
type host struct {
	*Process
	disk
	name, state, clock string
	devices            []string
	old                bool // it runs the first release, whose clock is the real one
	full               bool
	// startedFull is set if the process started on a full disk, which it may give up on.
	startedFull bool
	// unsaved holds the jobs whose results may be in the agent's memory alone, until saved.
	unsaved []string
	saved   time.Time
}

func newHost(t *testing.T, name string) *host {
	return &host{disk: newDisk(t), name: name, clock: filepath.Join(t.TempDir(), "clock")}
}

func (h *host) run(t *testing.T, args ...string) {
	program := shiftable()
	if h.old {
		program = release.First.Program(t)
	}
	h.Process = Start(t, append([]string{"env", "TCPROBE_CLOCK=" + h.clock, program, "--state=" + h.state}, args...)...)
}

func (h *host) shift(by time.Duration) { Check(atomicfile.Write(h.clock, []byte(by.String()), 0o600)) }

type storm struct {
	*Lab
	t      *testing.T
	random *rand.Rand
	broker outsideBroker // nil with the embedded one
	// spare is one in how many faults of the broker are done. RabbitMQ takes seconds to start.
	spare  int
	cables []*Cable // each agent's, and the controller's to an outside broker
	serve  *host
	agents []*host
	backup string
	// settled is set once all have enrolled, and there is a backup of that.
	settled bool
	struck  map[string]int
	why     string // the lab is not quiet
	tally
}

func newStorm(t *testing.T, broker string, random *rand.Rand) *storm {
	s := &storm{t: t, random: random, spare: 1, serve: newHost(t, "the controller"), struck: map[string]int{}, tally: newTally(),
		backup: filepath.Join(t.TempDir(), "backup.db")}
	s.Lab = labOn(t, s.serve.disk)
	s.serve.state = s.State
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.why)
		}
	})
	address, scheme := FreeAddress(), ""
	flags := []string{"serve", "--listen", address}
	if start := outsideBrokers[broker]; start != nil {
		s.broker = start(t)
		scheme, address = "tcp://", strings.TrimPrefix(s.broker.URL(), "tcp://")
		s.cables = append(s.cables, NewCable(t, address))
		flags = []string{"serve", "--broker", scheme + s.cables[0].Address}
	}
	if s.broker == nil && broker != "embedded" {
		t.Fatalf("there is no broker %q", broker)
	}
	if broker == "rabbitmq" {
		s.spare = 20
	}
	s.serve.run(t, flags...)
	s.serve.Log.Await(t, "serving")
	for i, devices := range [][]string{{"sim:v100"}, {"sim:v100", "cpu"}, {"sim:v100"}} {
		h, cable := newHost(t, fmt.Sprint("lab-", i)), NewCable(t, address)
		h.state, h.devices, h.old = filepath.Join(h.dir, "agent"), devices, i == 2
		token, _ := s.command(0, "invite", "--address", scheme+cable.Address)
		args := []string{"agent", "run", "--join", token, "--name", h.name}
		for _, d := range devices {
			args = append(args, "--device", d)
		}
		h.run(t, args...)
		s.cables, s.agents = append(s.cables, cable), append(s.agents, h)
	}
	return s
}

func (s *storm) hosts() []*host { return append(slices.Clone(s.agents), s.serve) }

// submit adds a run of the suite, of a few vectors, or of so many that the job travels in parts. No two are identical.
func (s *storm) submit() {
	r := controller.Request{All: true, Filter: mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "wmma"}, Verify: 100 + len(s.vectors)}
	r.Vectors = make([]mma.Vector, []int{0, 20_000, 10, 10, 10, 10, 10, 10, 10, 10}[s.random.IntN(10)])
	for i := range r.Vectors {
		r.Vectors[i] = mma.Vector{A: []uint64{0x3c00}, B: []uint64{0}, C: uint64(0x3f800000 + len(s.vectors) + i)}
	}
	if len(s.Agents()) < len(s.agents) {
		return
	}
	id, err := controller.Submit(s.t.Context(), s.State, r)
	if err != nil && s.serve.full {
		return
	}
	Check(err)
	s.vectors[id] = len(r.Vectors)
	for _, h := range s.agents {
		if h.full {
			h.unsaved = append(h.unsaved, id)
		}
	}
}

// strike does one fault. What it mends on the way, as a full disk or a wrong clock, is not counted.
func (s *storm) strike() {
	kinds := []string{"agent", "agent", "agent", "agent", "cut", "cut", "cut", "fray", "fray", "controller", "controller", "broker", "wipe",
		"disk", "disk", "clock", "clock", "restore", "pause", "pause"}
	kind := kinds[s.random.IntN(len(kinds))]
	cable, agent, h := s.cables[s.random.IntN(len(s.cables))], s.agents[s.random.IntN(len(s.agents))], s.hosts()[s.random.IntN(len(s.agents)+1)]
	amount, spared, other := s.random.Int64(), s.random.IntN(s.spare) > 0, s.hosts()[s.random.IntN(len(s.agents)+1)]
	if s.mend(other); s.settled && s.random.IntN(12) == 0 {
		s.backUp()
	}
	switch {
	case !s.settled && slices.Contains([]string{"disk", "clock", "restore", "pause"}, kind), spared && (kind == "broker" || kind == "wipe"):
		kind = "cut"
	case s.broker == nil && (kind == "broker" || kind == "wipe"): // the embedded broker dies with its controller
		kind = "controller"
	case kind == "clock" && h.old:
		h = s.serve
	}
	switch s.struck[kind]++; kind {
	case "agent":
		s.revive(agent)
	case "controller":
		s.revive(s.serve)
	case "cut":
		cable.Cut(math.MaxInt64)
	case "fray": // until its next cut, the cable breaks in the middle of a message
		cable.Cut(4000 + amount%20_000)
	case "broker":
		s.broker.Restart()
	case "wipe":
		s.broker.Wipe()
	case "disk":
		s.fill(h)
	case "clock":
		const day = 24 * time.Hour
		h.shift([]time.Duration{5 * time.Minute, -5 * time.Minute, 40 * day, -40 * day, 3650 * day, -3650 * day}[amount%6])
	case "restore":
		s.restore()
	case "pause": // or resume, if it is paused
		for _, a := range s.Agents() {
			if a.Name == agent.name {
				s.pause(map[bool]int64{false: hours.Indefinitely}[a.Paused], a.ID)
			}
		}
	}
}

func (s *storm) pause(until int64, agent string) {
	if err := s.Store.Pause(s.t.Context(), until, []string{agent}); !s.serve.full {
		Check(err)
	}
}

func (s *storm) fill(h *host) {
	h.full = true
	h.fill()
	if h == s.serve {
		return
	}
	if time.Now().After(h.saved) && !h.saved.IsZero() {
		h.unsaved = nil
	}
	h.saved = time.Time{}
	for _, job := range Must(s.Store.OpenJobs(s.t.Context())) {
		h.unsaved = append(h.unsaved, job.ID)
	}
}

// mend gives a machine room and the right time.
func (s *storm) mend(h *host) {
	Check(os.RemoveAll(h.clock))
	if h.full {
		h.mend()
		h.full, h.saved = false, time.Now().Add(2*time.Second) // an agent tries again each second
	}
	s.checkAlive(h)
}

// checkAlive starts a process again that could not start on a full disk, as its service manager would.
func (s *storm) checkAlive(h *host) {
	switch {
	case !h.Ended():
	case !h.startedFull || h.Stop() != 2:
		s.t.Fatalf("%s ended by itself", h.name)
	case !h.full:
		h.startedFull = false
		h.Restart()
	}
}

func (s *storm) revive(h *host) {
	s.checkAlive(h)
	if h.full || time.Now().Before(h.saved) {
		for _, job := range h.unsaved {
			s.uncopied[[2]string{job, h.name}] = true
		}
	}
	h.startedFull = h.full
	h.Restart()
}

func (s *storm) backUp() {
	_, err := store.Backup(s.t.Context(), s.State, s.backup)
	if !s.serve.full {
		Check(err)
	}
}

// restore kills the controller, and puts the last backup over what that leaves.
func (s *storm) restore() {
	s.mend(s.serve)
	s.serve.Kill()
	s.note(s.database())
	Check(s.Store.Close())
	s.command(0, "restore", s.backup)
	for _, replaced := range Must(filepath.Glob(filepath.Join(s.State, "replaced-*"))) {
		Check(os.RemoveAll(replaced))
	}
	s.reopen()
	s.note(s.database())
	s.serve.Restart()
}

// calm mends everything, and waits for the fleet to finish its work.
func (s *storm) calm() {
	for _, cable := range s.cables {
		cable.Cut(math.MaxInt64)
	}
	patiently(s.t, "every job to end and every result to be stored", func() bool {
		for _, h := range s.hosts() {
			s.mend(h)
		}
		for _, a := range s.Agents() {
			if a.Paused {
				s.pause(0, a.ID)
			}
		}
		return s.quiet()
	})
	if !s.settled {
		s.backUp()
		s.settled = true
	}
}
