package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// BenchmarkFleet times one job on a whole fleet, from the command until every result is on the controller's disk.
// The controller is a process. The agents are real, each with its own key, folder and TLS connection, but they share
// this process. Each machine of a lab has its own processor and disk, so their results are probed and encoded
// beforehand, and their folders are in memory, unless TCPROBE_AGENT_DISK names a place. The results are of 100 like
// cards, each with its own UUID and seeds. The targets at 1,000 agents are 8 s and 500 MB.
func BenchmarkFleet(b *testing.B) {
	program := must(testenv.Build(b.TempDir(), "./cmd/tcprobe"))
	found := must(device.Find(b.Context(), []string{cmp.Or(os.Getenv("TCPROBE_FLEET_DEVICE"), "sim:rtx4090")}))[0]
	result := must(found.Probe(b.Context(), device.Request{Verify: 1000}))
	encoded := map[string][]byte{}
	for i := range cards {
		result.UUID = fmt.Sprint("card-", i)
		for j := range result.Modes {
			result.Modes[j].Verification.Seed = rand.Uint64N(1 << 53)
		}
		encoded[result.UUID] = must(protocol.EncodeResult(result))
	}
	encodeResult = func(r protocol.DeviceResult) ([]byte, error) { return encoded[r.UUID], nil }
	defer func() { encodeResult = protocol.EncodeResult }()
	tidying.Store(true) // or each agent would collect the garbage of all
	defer tidying.Store(false)
	for _, n := range []int{100, 1000, 5000} {
		b.Run(fmt.Sprintf("agents=%d/tcprobe", n), func(b *testing.B) { benchmarkLab(b, program, n, result) })
		b.Run(fmt.Sprintf("agents=%d/bare-mosquitto", n), func(b *testing.B) { benchmarkBarePublish(b, n, result) })
	}
}

const cards = 100

func ownSeconds() float64 {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

func startServe(b *testing.B, program string) (*fleettest.Lab, *fleettest.Process) {
	l := fleettest.NewLab(b)
	serve := fleettest.Start(b, program, "serve", "--state", l.State, "--listen", "127.0.0.1:0")
	serve.Log.Await(b, "serving")
	return l, serve
}

func benchmarkLab(b *testing.B, program string, n int, result protocol.DeviceResult) {
	l, serve := startServe(b, program)
	replay := func(i int) hardware {
		own := result
		own.UUID = fmt.Sprint("card-", i%cards)
		return hardware{
			survey: func(context.Context, []string) ([]device.Found, []error) {
				return []device.Found{{Device: own.Device}}, nil
			},
			busy:  func(context.Context, device.Found) string { return "" },
			probe: func(context.Context, device.Found, device.Request) (protocol.DeviceResult, error) { return own, nil },
		}
	}
	folder := must(os.MkdirTemp(cmp.Or(os.Getenv("TCPROBE_AGENT_DISK"), "/dev/shm"), "tcprobe-agents"))
	defer os.RemoveAll(folder)
	token, began := l.Invite(n), time.Now()
	ctx, cancel := context.WithCancel(b.Context())
	var agents sync.WaitGroup
	defer agents.Wait()
	defer cancel()
	for i := range n {
		name := fmt.Sprint("lab-", i)
		agents.Go(func() {
			check(run(ctx, Config{State: filepath.Join(folder, name), Join: token, Name: name, Manual: true}, replay(i)))
		})
	}
	for online := 0; online < n; time.Sleep(time.Duration(n) * time.Millisecond / 2) {
		online = len(slices.DeleteFunc(l.Agents(), func(a store.Agent) bool { return !a.Online }))
	}
	enrolment, busy, ownBusy := time.Since(began), serve.Seconds(), ownSeconds()

	for b.Loop() {
		job := l.Submit(controller.Request{Verify: probes.DefaultVerify})
		check(controller.Wait(ctx, l.State, job, nil, nil))
		for _, task := range l.Job(job).Agents {
			if task.State != store.Done || task.Results != 1 {
				b.Fatalf("the job ended as %+v", task)
			}
		}
	}
	if stored := must(l.Store.Result(ctx, 1)); l.Results() != n*b.N || len(stored.Modes) != len(result.Modes) {
		b.Fatalf("%d results are stored, and the first has %d modes", l.Results(), len(stored.Modes))
	}
	b.ReportMetric(enrolment.Seconds(), "enrolment-s")
	b.ReportMetric(serve.Megabytes("VmHWM"), "serve-peak-MB")
	b.ReportMetric((serve.Seconds()-busy)/float64(b.N), "serve-cpu-s/op")
	b.ReportMetric((ownSeconds()-ownBusy)/float64(b.N), "agents-cpu-s/op")
	b.ReportMetric(float64(len(result.Modes)), "modes")
	b.ReportMetric(float64(len(must(protocol.EncodeResult(result))))/1e3, "sent-kB/result")
	b.ReportMetric(float64(must(os.Stat(filepath.Join(l.State, store.File))).Size())/1e6, "database-MB")
}

// benchmarkBarePublish is the floor: n connected clients publish that result, already encoded and signed, at QoS 1 over
// plain TCP, and one subscriber counts what arrives.
func benchmarkBarePublish(b *testing.B, n int, result protocol.DeviceResult) {
	broker := protocol.Broker{URLs: []string{fleettest.StartMosquitto(b, "max_queued_messages 0").URL()}}
	subscriber := fleettest.NewPeer(b)
	check(subscriber.Dial(link.Options{Broker: broker, Persistent: "counter", Subscribe: []string{"results/+"}}))
	packets := must(protocol.Seal(subscriber.Key, protocol.Message{To: subscriber.ID, Result: &protocol.Result{
		Job: "job", Device: result.ID, Devices: []string{result.ID}, Data: must(protocol.EncodeResult(result))}}))
	publishers := make([]*fleettest.Peer, n)
	for i := range publishers {
		publishers[i] = fleettest.NewPeer(b)
		check(publishers[i].Dial(link.Options{Broker: broker}))
	}
	for b.Loop() {
		go func() { // the subscriber's queue is bounded, so it must be read meanwhile
			for _, p := range publishers {
				p.Conn.Send("results/"+p.ID, link.Queue, packets...)
			}
		}()
		for left := n * len(packets); left > 0; left -= len(subscriber.Conn.Take(math.MaxInt)) {
			select {
			case <-subscriber.Conn.Ready():
			case <-time.After(time.Minute):
				b.Fatalf("%d packets never came", left)
			}
		}
	}
}

// BenchmarkIdleAgent gives the resident memory of an agent's process, a while after it has delivered a full probe.
// The target is 30 MB. Linux may cache a file that the linker has just written in pages of 2 MiB, and then counts each
// as a whole, so that file is measured beside a copy such as "agent install" makes.
func BenchmarkIdleAgent(b *testing.B) {
	linked, copied := must(testenv.Build(b.TempDir(), "./cmd/tcprobe")), filepath.Join(b.TempDir(), "tcprobe")
	source, target := must(os.Open(linked)), must(os.OpenFile(copied, os.O_CREATE|os.O_WRONLY, 0o700))
	must(io.Copy(target, source))
	check(errors.Join(source.Close(), target.Close()))
	l, _ := startServe(b, linked)
	for b.Loop() {
		want, agents := l.Results(), map[string]*fleettest.Process{}
		for name, program := range map[string]string{"linked": linked, "copied": copied} {
			want += 2
			agents[name] = fleettest.Start(b, program, "agent", "run", "--state", b.TempDir(), "--join", l.Invite(1),
				"--device", "sim:rtx4090", "--device", "cpu")
		}
		testenv.WaitFor(b, "the first probes", func() bool { return l.Results() == want })
		time.Sleep(150 * time.Second) // several heartbeats, and one of the runtime's periodic collections
		for name, agent := range agents {
			b.ReportMetric(agent.Megabytes("VmRSS"), name+"-resident-MB")
			b.ReportMetric(agent.Megabytes("RssAnon"), name+"-anonymous-MB")
			agent.Kill()
		}
	}
}
