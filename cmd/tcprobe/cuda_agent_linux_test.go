package main

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestCUDAAgentIsAGoodGuest(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	const busy = "cards=v100 sms=1 busy=90"
	d, state := cudatest.New(t, busy), t.TempDir()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := listener.Addr().String()
	_ = listener.Close()
	daemon := func(args string, more ...string) {
		c := startWithDriver(t, d.Environ(), args, more...)
		t.Cleanup(func() {
			_ = c.Process.Signal(os.Interrupt)
			if _ = c.Wait(); t.Failed() {
				t.Logf("%s:\n%s", args, &c.stderr)
			}
		})
	}
	ask := func(args string) string {
		return startWithDriver(t, nil, args+" --state", state).ends(0).stdout.String()
	}
	await := func(args, text string) {
		testenv.WaitFor(t, text, func() bool { return strings.Contains(ask(args+" --format json"), text) })
	}

	daemon("serve --listen "+address+" --state", state)
	testenv.WaitFor(t, "the broker", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	daemon("agent run --name desk --device cuda --join "+ask("invite --address "+address)+" --state", t.TempDir())
	await("agents", "test double")

	const job = "run --all --in fp16 --out fp32 --instruction wmma --verify 200"
	ask(job)
	await("jobs", "other programs use 90% of its time")
	if contexts := d.Events("create"); contexts != nil {
		t.Fatalf("the agent made %v on a busy GPU", contexts)
	}

	d.Set(busy + " fault=cuLaunchKernel:crash")
	ask(job + " --now")
	await("jobs", "the process that calls the NVIDIA driver crashed")
	await("jobs", `"failed"`)

	d.Set(busy)
	before := len(d.Events("create"))
	if ask(job + " --now --wait 3m"); !strings.Contains(ask("report --format json"), `"verified"`) {
		t.Error("the job after the crash gave no result")
	}
	if made, ended := len(d.Events("create"))-before, len(d.Events("destroy")); made != 1 || ended != 1 {
		t.Errorf("the job made %d contexts, and ended %d", made, ended)
	}
}
