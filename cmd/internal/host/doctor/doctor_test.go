package doctor

import (
	"regexp"
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
)

func TestWrite(t *testing.T) {
	var b strings.Builder
	err := Write(&b, []Finding{
		{Check: "driver", Status: OK, Detail: "a name\x1b[2J\nand a second line"},
		{Check: "cuda:0 kernels", Status: Failed, Detail: strings.Repeat("word ", 17), Log: "line 3", Remedy: "Update it"},
	})
	const want = `ok      driver          a name\x1b[2J
                        and a second line
FAILED  cuda:0 kernels  word word word word word word word word word word word word word word word
                        word word
                        Compiler: line 3
                        Remedy: Update it

1 check failed.
`
	if err != nil || b.String() != want {
		t.Errorf("got %v and\n%s", err, &b)
	}
}

// examine checks the devices, and returns a line for each finding. It leaves out those on this machine's own cards.
func examine(t *testing.T) (lines string, failures int) {
	t.Helper()
	findings := Devices(t.Context())
	for _, f := range findings {
		if f.Check == "card" || f.Check == "permissions" {
			continue
		}
		if f.Status == Failed {
			if failures++; f.Remedy == "" {
				t.Errorf("%+v has no remedy", f)
			}
		}
		lines += strings.ReplaceAll(strings.Join([]string{string(f.Status), f.Check, f.Detail, f.Remedy, f.Log}, "|"), "\n", "; ") + "\n"
	}
	var b strings.Builder
	_ = Write(&b, findings)
	for line := range strings.Lines(b.String()) {
		if ansi.StringWidth(line) > 100 {
			t.Errorf("too wide: %s", line)
		}
	}
	return lines, failures
}

func TestDevices(t *testing.T) {
	d := cudatest.Use(t, "")
	for _, c := range []struct {
		settings string
		failures int
		want     []string
	}{
		{"", 0, []string{`ok\|driver\|NVIDIA 580`, `ok\|cuda:0\|.*RTX 3060 \(test double\)`, `ok\|cuda:0 load`, `ok\|cuda:0 kernels\|24 of 24`,
			`note.*needs compute capability 9.0 exactly:; wgmma.m64n8k16, wgmma.m64n8k8, wgmma.m64n8k32\|`, `ok\|cpu`}},
		{"cards=", 0, []string{`note\|driver\|the NVIDIA driver sees no GPU`}},
		{"cards=gtx1080", 0, []string{`note\|cuda:0 kernels\|none can run here: even the oldest needs compute capability 7.0`}},
		{"cards=h100 driver=550", 0, []string{
			`note.*needs driver 570:; mma.m16n8k32 e4m3→fp16, .*e5m2→fp16\|Update`, `note.*lowered`, `note.*has no kernel.*wgmma`,
		}},
		{"cards=v100 busy=80", 0, []string{`note\|cuda:0 load\|the GPU is busy.*\|.*--now`}},
		{"cards=v100 fault=nvmlInit:9", 0, []string{`note\|cuda:0 load\|an agent cannot tell`}},
		{"fault=cuInit:803", 1, []string{`failed\|driver\|.*803.*\|Restart the machine\|`, `ok\|cpu`}},
		{"fault=cuInit:999", 1, []string{`failed\|driver\|.*slept.*\|Restart.*fuser.*rmmod nvidia_uvm`}},
		{"fault=cuInit:304", 1, []string{`failed\|driver\|.*sandbox`}},
		{"fault=cuInit:crash", 1, []string{`failed\|driver\|.*crashed.*\|Check that nvidia-smi works`}},
		{"cards=v100,t4 fault=cuCtxCreate:2 only=0", 1, []string{`failed\|cuda:0 kernels\|.*out of memory.*\|Close a program`, `ok\|cuda:1 kernels\|6 of 6`}},
		{"cards=t4 reject=m16n8k8", 1, []string{`4 of 6`, `failed.*could not compile.*mma.m16n8k8 fp16→fp32, fp16→fp16\|Update.*\|test double: error`}},
		{"cards=v100 sms=3 dead-sm=1", 4, []string{`failed.*self-check on SM 1, while 2 other SMs passed.*\|The card may be faulty`}},
		// Each worker dies of its third kernel, and its first is the one that shows the device to be sound.
		{"cards=t4 fault=cuModuleLoadDataEx:crash@3", 1, []string{`4 of 6`, `failed.*crashed.*mma.m8n8k4 fp16→fp32; mma.m16n8k8 fp16→fp32\|`}},
		{"cards=v100 fault=cuCtxSynchronize:715", 1, []string{`failed.*715`, `note.*not checked, after these failures:; wmma.m16n16k16 fp16→fp16; mma.m8n8k4 fp16→fp32, fp16→fp16\|`}},
	} {
		d.Set("sms=1 " + c.settings)
		got, failures := examine(t)
		for _, want := range c.want {
			if !regexp.MustCompile(want).MatchString(got) || failures != c.failures || d.Running() != nil {
				t.Errorf("%s: want %s and %d failures, got %v running and\n%s", c.settings, want, c.failures, d.Running(), got)
			}
		}
	}
	d.Set("sms=1 cards=t4,v100")
	t.Setenv("CUDA_VISIBLE_DEVICES", "1")
	if got, _ := examine(t); !strings.Contains(got, `note|environment|CUDA_VISIBLE_DEVICES is "1"`) || strings.Contains(got, "Tesla T4") {
		t.Error(got)
	}
}

func TestNoDriverIsNoFailure(t *testing.T) {
	cudatest.WithoutDriver(t)
	if got, failures := examine(t); failures != 0 || !strings.HasPrefix(got, "note|driver|no NVIDIA driver was found") {
		t.Error(got)
	}
}
