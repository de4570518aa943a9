package main

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
	"github.com/tcprobe/tcprobe/probes"
)

// wantLavapipe checks that both modes are verified, as a unit that rounds each product to the output format, adds them
// in order and then adds c, always to nearest even, and flushes fp32 subnormals.
func wantLavapipe(t *testing.T, devices []gpuReport, note string) {
	t.Helper()
	devices = slices.DeleteFunc(devices, func(d gpuReport) bool { return len(d.Modes) == 0 })
	if len(devices) != 1 || len(devices[0].Modes) != 2 {
		t.Fatalf("got %+v", devices)
	}
	for i, own := range []map[string]string{
		{"subnormal_out": "false", "exact_products": "true"}, {"subnormal_out": "true", "exact_products": "false"},
	} {
		r := devices[0].Modes[i]
		if v := r.Verification; v.Status != probes.Verified || v.Mismatches > 0 || !strings.Contains(r.Notes[0], note) {
			t.Errorf("%v is %s, with %d mismatches and the notes %q", r.Op(), v.Status, v.Mismatches, r.Notes)
		}
		own["block_size"], own["block_rounding"] = "1", `"nearest_even"`
		own["block_order"] = `"(((((((T1+T2)+T3)+T4)+T5)+T6)+T7)+T8)+c"`
		var features map[string]struct{ Value json.RawMessage }
		if text, err := json.Marshal(r.Features); err != nil || json.Unmarshal(text, &features) != nil {
			t.Fatalf("the features are %s, %v", text, err)
		}
		for name, want := range own {
			if got := string(features[name].Value); got != want {
				t.Errorf("%v: %s is %s, want %s", r.Op(), name, got, want)
			}
		}
	}
}

func TestVulkanCommandsOnLavapipe(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	env, dir := append(os.Environ(), vulkantest.Lavapipe(t)...), t.TempDir()
	result, vectors := filepath.Join(dir, "result.json"), filepath.Join(dir, "vectors.csv")
	c := startWithDriver(t, env, "probe --device vulkan:0 --format json -o", result).ends(0)
	if wantLavapipe(t, c.json().Devices, "uses no matrix unit"); !strings.Contains(c.stdout.String(), `"simulated": true`) {
		t.Error("lavapipe is not labelled as simulated")
	}

	// In this order each 1 is lost.
	if err := os.WriteFile(vectors, []byte("a1,a2,a3,b1,b2,b3,c,d\n2048,1,1,1,1,1,0,2048\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	startWithDriver(t, env, "dot --device vulkan:0 --in fp16 --out fp16", vectors).ends(0)
	if out := startWithDriver(t, env, "diff --in fp16 --out fp32 sim:a100", "twin:"+result).ends(1).stdout.String(); !strings.Contains(out, "coopmat") {
		t.Errorf("diff printed:\n%s", out)
	}
}

func TestVulkanAgentFindsAGPUByItself(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	double, _ := vulkantest.Double(t, "gpu=amd")
	env, state := append(os.Environ(), double...), t.TempDir()
	checks := startWithDriver(t, env, "doctor --format json --state", t.TempDir()).ends(0).json().Checks
	for _, want := range []string{"2 of 2 passed their self-check", "matrix unit is unconfirmed", "no such formats: ", "subgroups of 8"} {
		if !slices.ContainsFunc(checks, func(f doctor.Finding) bool { return strings.Contains(f.Detail, want) }) {
			t.Errorf("the doctor does not say %q: %+v", want, checks)
		}
	}

	ask, daemon := startLab(t, state)
	daemon(env, "agent run --name desk --join "+ask("invite")+" --state", t.TempDir())
	testenv.WaitFor(t, "the automatic probe", func() bool { return strings.Contains(ask("report --format json"), "coopmat") })
	wantLavapipe(t, startWithDriver(t, nil, "report --instruction coopmat --format json --state", state).ends(0).json().Devices, "unconfirmed")
}

// startLab starts a controller on loopback. ask runs a command on it, and daemon starts one for the rest of the test.
func startLab(t *testing.T, state string) (ask func(args string) string, daemon func(env []string, args string, more ...string)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := listener.Addr().String()
	_ = listener.Close()
	daemon = func(env []string, args string, more ...string) {
		c := startWithDriver(t, env, args, more...)
		t.Cleanup(func() {
			_ = c.Process.Signal(os.Interrupt)
			if _ = c.Wait(); t.Failed() {
				t.Logf("%s:\n%s", args, &c.stderr)
			}
		})
	}
	daemon(nil, "serve --listen "+address+" --state", state)
	testenv.WaitFor(t, "the broker", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return func(args string) string {
		if args == "invite" {
			args += " --address " + address
		}
		return startWithDriver(t, nil, args+" --state", state).ends(0).stdout.String()
	}, daemon
}
