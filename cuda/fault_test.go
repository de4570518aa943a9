package cuda

import (
	"errors"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/mma"
)

func TestKernelThatDoesNotLoadHidesNoOther(t *testing.T) {
	cudatest.Inside(t, "double", "sms=1 reject=bf16", func(t *testing.T, _ *cudatest.Double) {
		g := openFirst(t)
		for _, mode := range g.Modes() {
			err := g.Check(t.Context(), mode)
			e, own := errors.AsType[*KernelError](err)
			if mode.In != mma.BF16 && err != nil || mode.In == mma.BF16 && (!own || !strings.Contains(e.Log, "told to reject bf16")) {
				t.Errorf("%v: %#v", mode, err)
			}
		}
	})
}

func TestErrorsStopOneKernelOrTheWholeGPU(t *testing.T) {
	for fault, whole := range map[string]bool{
		"cuModuleLoadDataEx:222": false, "cuModuleLoadDataEx:1": false, "cuModuleLoadDataEx:801": false,
		"cuModuleLoadDataEx:12345": false, "cuModuleGetFunction:218": false, "cuLaunchKernel:701": false,
		"cuModuleLoadDataEx:2": true, "cuModuleLoadDataEx:221": true, "cuModuleLoadDataEx:999": true,
		"cuMemAlloc:2": true, "cuLaunchKernel:12345": true, "cuCtxSynchronize:702": true, "cuCtxSynchronize:715": true,
		"cuMemcpyHtoD:999": true, "cuMemsetD8:719": true, "cuMemcpyDtoH:214": true,
	} {
		cudatest.Inside(t, fault, "sms=1 fault="+fault, func(t *testing.T, d *cudatest.Double) {
			g := openFirst(t)
			call, code, _ := strings.Cut(fault, ":")
			for _, mode := range g.Modes()[:2] {
				results, err := g.Run(t.Context(), mode, randomBatch(mma.Op{Mode: mode}, 1).Batch)
				wantError(t, err, call+": CUDA error "+code)
				if _, own := errors.AsType[*KernelError](err); own == whole || results != nil {
					t.Errorf("%v gave %v, %#v", mode, results, err)
				}
			}
			if faults := d.Events("fault"); whole && len(faults) != 1 {
				t.Errorf("a driver that had failed was called again: %v", faults)
			}
		})
	}
}

func TestSelfCheckNamesADeadSM(t *testing.T) {
	cudatest.Inside(t, "double", "dead-sm=17", func(t *testing.T, _ *cudatest.Double) {
		wantError(t, openFirst(t).Check(t.Context(), paperMode), "self-check on SM 17, while 27 other SMs passed")
	})
}

// The other tests show that the package keeps the rules of the API only if the double notices when they are broken.
func TestDoubleEnforcesTheRulesOfTheAPI(t *testing.T) {
	cudatest.Inside(t, "double", "cards=t4 driver=440 forgiving", func(t *testing.T, d *cudatest.Double) {
		seen := 0
		broke := func(rule string, err error) {
			t.Helper()
			all := d.Events("violation")
			if err == nil || len(all) != seen+1 || !strings.Contains(all[seen].Detail, rule) {
				t.Errorf("want the violation %q, got %v and %v", rule, err, all[seen:])
			}
			seen = len(all)
		}
		compile := func(old, replacement string) (driver.Module, error) {
			text := kernel.All()[0].PTX(kernel.All()[0].Builds[0])
			m, _, err := driver.Compile([]byte(strings.Replace(text, old, replacement, 1)), kernel.Entry)
			return m, err
		}
		launch := func(size int, offset driver.Address) error {
			c := must(driver.NewContext(0))
			defer c.Destroy() //nolint:errcheck // it repeats the launch's error
			return c.Do(func() error {
				at := must(driver.Allocate(size)) + offset
				return must(compile("", "")).Launch(1, kernel.Lanes, at, at, at, at, at)
			})
		}

		must(driver.Init())
		_, err := driver.Allocate(1)
		broke("no current context", err)
		c := must(driver.NewContext(0))
		_ = c.Do(func() error {
			address, elsewhere := must(driver.Allocate(8)), make(chan error)
			go func() {
				runtime.LockOSThread()
				elsewhere <- driver.Free(address)
			}()
			broke("no current context", <-elsewhere)
			broke("out of bounds", driver.Upload(address, make([]byte, 9)))
			broke("not allocated", driver.Free(address+1))
			_, err := driver.Allocate(64 << 20)
			broke("device memory in use", err)
			_, err = compile(".version 6.3", ".version 7.0")
			broke("PTX 70 on driver 440", err)
			_, err = compile(".target sm_70", ".target sm_80")
			broke("sm_80 on sm_75", err)
			return nil
		})
		broke("leaked 1 allocations", c.Destroy())
		broke("illegal address", launch(512, 0))
		broke("misaligned address", launch(4096, 16))
	})
	cudatest.Inside(t, "before cuInit", "fault=cuInit:999 forgiving", func(t *testing.T, d *cudatest.Double) {
		_, _ = driver.Init() // it loads the library
		if _, err := driver.Count(); err == nil || len(d.Events("violation")) != 1 {
			t.Errorf("got %v and %v", err, d.Events("violation"))
		}
	})
}

func TestDoubleAndProductShareNoCode(t *testing.T) {
	t.Parallel()
	for program, banned := range map[string]string{"../cmd/tcprobe": "/internal/testkit/cudatest", "../internal/testkit/cudatest/...": "/tcprobe/cuda"} {
		if imports := string(must(exec.Command("go", "list", "-deps", program).Output())); strings.Contains(imports, banned) {
			t.Errorf("%s imports %s", program, banned)
		}
	}
}
