package web

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestSpeed(t *testing.T) {
	s := labtest.Store(t)
	d := check(labtest.Lab(t, s).One("lab-3"))
	agents := check(s.Agents(t.Context()))
	a := agents[slices.IndexFunc(agents, func(a store.Agent) bool { return a.Name == d.Agent })]
	for _, teraflops := range []int64{20, 10} {
		job := protocol.Job{ID: fmt.Sprint("speed", teraflops), Expires: time.Now().Unix() + 3600, Bench: &protocol.Bench{}}
		data := check(protocol.EncodeResult(protocol.DeviceResult{Device: d.Device, Time: labtest.Now, Benchmarks: labtest.Benchmarks(teraflops)}))
		check(0, s.AddJob(t.Context(), job, "all", []string{a.ID}))
		check(0, s.Update(t.Context(), func(tx *store.Tx) error {
			_, _, err := tx.AddResult(a.ID, protocol.Result{Job: job.ID, Device: d.ID, Devices: []string{d.ID}, Data: data})
			return err
		}))
	}
	site := start(t, listen(s))
	for path, texts := range map[string][]string{
		"":                          {"10.0 TFLOP/s", "from SM 17", "its own past: at worst 50%", "report --speed", "CSV of speeds"},
		"device?name=lab-3":         {"Speed over time", `class="bands" d="M800.0 0H850.0V100H800.0z"`, "0x45000010"},
		"jobs":                      {"a benchmark"},
		"export?format=csv&speed=1": {",10000000000000,4000000000,0,"},
		"metrics": {
			`tcprobe_bench_flops{device="lab-3/cuda:0",mode="mma.m16n8k8 fp16→fp32",shared="false",simulated="false",soak="false",throttled="false"} 1e+13`,
			`tcprobe_findings{kind="slow",simulated="false"} 1`,
			`tcprobe_findings{kind="wrong",simulated="false"} 1`, `soak="true"} 3`,
		},
	} {
		body := get(t, site+path).body
		for _, text := range texts {
			if !strings.Contains(body, text) {
				t.Errorf("/%s lacks %s", path, text)
			}
		}
	}
}
