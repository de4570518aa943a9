package fleettest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// TestFaults does 200 faults on each broker while machines enrol and jobs flow. TCPROBE_SEED draws other faults.
func TestFaults(t *testing.T) {
	testenv.Long(t)
	seed := uint64(1)
	if text := os.Getenv("TCPROBE_SEED"); text != "" {
		seed = Must(strconv.ParseUint(text, 10, 64))
	}
	for i, broker := range []string{"embedded", "mosquitto"} {
		t.Run(broker, func(t *testing.T) {
			t.Parallel()
			s := newStorm(t, broker == "mosquitto", rand.New(rand.NewPCG(seed, uint64(i))))
			const faults = 200
			for n := range faults {
				if n%4 == 0 {
					s.submit()
				}
				// The pause waits for nothing: it chooses the moment at which the fault strikes.
				time.Sleep(time.Duration(s.random.IntN(400)) * time.Millisecond)
				s.strike()
				if n == 9 || n%50 == 49 { // the first lull ends the enrolments, and each keeps the backlog short
					s.calm()
				}
			}
			s.verify()
		})
	}
}

type storm struct {
	*Lab
	t         *testing.T
	random    *rand.Rand
	serve     *Process
	mosquitto *Mosquitto // nil with the embedded broker
	cables    []*Cable   // each agent's, and then the controller's to an outside broker
	agents    []*Process
	states    []string
	struck    map[string]int
	// vectors holds the number of vectors in each job, and underFire counts the results stored between faults.
	vectors   map[string]int
	underFire int
}

var stormDevices = [][]string{{"sim:v100"}, {"sim:v100", "cpu"}, {"cpu"}}

func newStorm(t *testing.T, outside bool, random *rand.Rand) *storm {
	s := &storm{Lab: NewLab(t), t: t, random: random, struck: map[string]int{}, vectors: map[string]int{}}
	address, scheme := FreeAddress(), ""
	flags := []string{"--listen", address}
	if outside {
		s.mosquitto = StartMosquitto(t)
		address, scheme = s.mosquitto.Address, "tcp://"
		s.cables = append(s.cables, NewCable(t, address))
		flags = []string{"--broker", scheme + s.cables[0].Address}
	}
	s.serve = Start(t, append([]string{program(), "serve", "--state", s.State}, flags...)...)
	s.serve.Log.Await(t, "serving")
	for i, devices := range stormDevices {
		cable := NewCable(t, address)
		token, _ := s.command(0, "invite", "--address", scheme+cable.Address)
		process, state := startAgent(t, token, fmt.Sprint("lab-", i), devices...)
		s.cables, s.agents, s.states = append(s.cables, cable), append(s.agents, process), append(s.states, state)
	}
	return s
}

// submit adds a run of the suite, or of vectors so many that the job travels in parts.
func (s *storm) submit() {
	if len(s.Agents()) < len(s.agents) {
		return
	}
	r := controller.Request{Filter: mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "wmma"}, Verify: 1000 + len(s.vectors)}
	if s.random.IntN(3) == 0 {
		r.Vectors = make([]mma.Vector, 20_000)
		for i := range r.Vectors {
			r.Vectors[i] = mma.Vector{A: []uint64{0x3c00}, B: []uint64{0}, C: uint64(0x3f800000 + i)}
		}
	}
	s.vectors[s.Submit(r)] = len(r.Vectors)
}

func (s *storm) strike() {
	kind := []string{"agent", "agent", "cut", "cut", "fray", "controller", "broker", "wipe"}[s.random.IntN(8)]
	s.struck[kind]++
	switch cable := s.cables[s.random.IntN(len(s.cables))]; {
	case kind == "agent":
		s.revive(s.agents[s.random.IntN(len(s.agents))])
	case kind == "cut":
		cable.Cut(math.MaxInt64)
	case kind == "fray": // until its next cut, the cable breaks in the middle of a message
		cable.Cut(4000 + s.random.Int64N(20_000))
	case kind == "wipe" && s.mosquitto != nil:
		s.mosquitto.Wipe()
	case kind == "broker" && s.mosquitto != nil:
		s.mosquitto.Restart()
	case kind == "wipe":
		s.checkAlive(s.serve)
		s.serve.Kill()
		Check(os.RemoveAll(filepath.Join(s.State, "broker")))
		s.serve.Restart()
	default: // the embedded broker dies with its controller
		s.revive(s.serve)
	}
}

func (s *storm) checkAlive(p *Process) {
	if p.Ended() {
		s.t.Fatalf("%s ended by itself", p.argv[1])
	}
}

func (s *storm) revive(p *Process) {
	s.checkAlive(p)
	p.Restart()
}

// calm mends the cables, and waits for the fleet to finish its work.
func (s *storm) calm() {
	s.underFire += s.Results()
	for _, cable := range s.cables {
		cable.Cut(math.MaxInt64)
	}
	s.Online(len(s.agents))
	testenv.WaitFor(s.t, "every job to end and every outbox to empty", func() bool {
		for _, p := range append(s.agents, s.serve) {
			s.checkAlive(p)
		}
		return len(Must(s.Store.OpenJobs(s.t.Context()))) == 0 && !slices.ContainsFunc(s.states, func(state string) bool {
			status := Must(agent.ReadStatus(state))
			return status.Jobs+status.WaitingResults > 0
		})
	})
	s.underFire -= s.Results()
}

func (s *storm) verify() {
	t := s.t
	agents := s.Agents()
	if len(agents) != len(s.agents) || slices.ContainsFunc(agents, func(a store.Agent) bool { return a.Note+a.Problem != "" }) {
		t.Fatalf("the agents are %+v", agents)
	}
	suites := 0
	for id, vectors := range s.vectors {
		for i, task := range s.Job(id).Agents {
			want := store.Done
			if !slices.Contains(stormDevices[i], "sim:v100") {
				want = store.Skipped
			}
			if task.State != want || task.Results != len(stormDevices[i]) || task.Findings > 0 {
				t.Errorf("job %s: %+v", id, task)
			}
		}
		if vectors == 0 {
			suites++
			continue
		}
		sent, answers, err := s.Store.Answers(t.Context(), id)
		Check(err)
		for _, a := range answers {
			if a.Simulated && (len(a.Dots) != 1 || fmt.Sprint(a.Dots[0].D) != fmt.Sprint(sent.C)) {
				t.Errorf("job %s: %s did not find that 1×0 + c is c", id, a.Agent)
			}
		}
	}
	for _, d := range Must(s.Store.Devices(t.Context())) {
		asked := slices.DeleteFunc(slices.Clone(d.Runs), func(r store.Run) bool { return r.Job == "" })
		if len(asked) != suites || len(d.Runs) == suites {
			t.Errorf("%s/%s has %d runs, %d of them for the %d jobs", d.Agent, d.ID, len(d.Runs), len(asked), suites)
		}
	}
	for _, p := range append(s.agents, s.serve) {
		if log := p.Log.String(); strings.Contains(log, "panic") || strings.Contains(log, "damaged") || p.Stop() != 0 {
			t.Errorf("%s did not end well", p.argv[1])
		}
	}
	t.Logf("faults: %v; %d jobs; %d results, %d of them stored between faults", s.struck, len(s.vectors), s.Results(), s.underFire+s.Results())
}
