package main

import (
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
	ask, daemon := startLab(t, state)
	await := func(args, text string) {
		testenv.WaitFor(t, text, func() bool { return strings.Contains(ask(args+" --format json"), text) })
	}

	daemon(d.Environ(), "agent run --name desk --device cuda --join "+ask("invite")+" --state", t.TempDir())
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
