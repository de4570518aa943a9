package device

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// useVulkan gives the workers lavapipe behind the loader's stand-in, and returns a way to change its settings.
func useVulkan(t *testing.T) (set func(settings string)) {
	t.Helper()
	env, _ := vulkantest.Double(t, "")
	vulkantest.Use(t, env)
	return func(settings string) { t.Setenv(vulkantest.Settings, settings) }
}

func idsOf(found []Found) (ids []string) {
	for _, f := range found {
		ids = append(ids, f.ID)
	}
	return ids
}

// oneVector runs 2 × 3 + 1 in each of vulkan:0's modes that gives fp32.
func oneVector(t *testing.T) protocol.DeviceResult {
	t.Helper()
	r, err := mustFind(t, "vulkan:0")[0].Probe(t.Context(), Request{
		Filter:  mma.OpFilter{Filter: mma.Filter{In: mma.FP16, Out: mma.FP32}},
		Vectors: []mma.ScaledVector{{Vector: mma.Vector{A: []uint64{0x4000}, B: []uint64{0x4200}, C: 0x3f800000}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestVulkanThatIsAbsentIsNoFault(t *testing.T) {
	absent := func(want string) {
		t.Helper()
		_, err := Find(t.Context(), []string{"vulkan"})
		if wantText(t, err, want); !errors.Is(err, ErrNoGPU) {
			t.Errorf("%v is taken for a fault", err)
		}
	}
	set := useVulkan(t)
	absent("is a software driver, and no GPU. To probe it all the same, give --device vulkan:0")
	if f := mustFind(t, "vulkan:0")[0]; !f.Simulated || f.SubgroupSize != 8 || f.FloatControls != "" || !strings.Contains(f.Driver, "llvmpipe Mesa") {
		t.Errorf("lavapipe is %+v", f)
	}
	for settings, want := range map[string]string{"no-extension": "without VK_KHR_cooperative_matrix", "no-feature": "feature cooperativeMatrix"} {
		set("gpu=amd " + settings)
		absent(want)
		wantText(t, oneVector(t).Error, want, "update its driver")
	}
	t.Setenv("VK_DRIVER_FILES", os.DevNull)
	absent("no Vulkan driver finds a device")
	if installed, _ := filepath.Glob("/usr/lib/*/libvulkan.so.1"); installed == nil {
		t.Setenv("LD_LIBRARY_PATH", "")
		absent("there is no Vulkan loader")
	}
}

func TestVulkanFaultsCostOnlyTheirJob(t *testing.T) {
	testenv.Long(t)
	set := useVulkan(t)
	for settings, want := range map[string]string{
		"fault=vkQueueSubmit:-4@2":      "the GPU was lost",
		"fault=vkQueueSubmit:crash":     "the Vulkan driver crashed (SIGSEGV: segmentation violation). Check that vulkaninfo works",
		"fault=vkCreateDevice:-2":       "the GPU is out of memory",
		"fault=vkCmdDispatch:nothing@2": "left a result unwritten",
	} {
		set(settings)
		r := oneVector(t)
		if wantText(t, r.Error, want); len(r.Dots) > 0 {
			t.Errorf("%s gave results", settings)
		}
	}
	for settings, want := range map[string]string{"stride": "failed its self-check", "fault=vkCreateComputePipelines:-13": "could not be compiled"} {
		set(settings)
		if r := oneVector(t); r.Error != "" || len(r.Dots) > 0 || len(failedModes(r)) != 1 || !strings.Contains(r.Skipped[0].Reason, want) {
			t.Errorf("%s gave %+v", settings, r)
		}
	}
	set("chatty")
	if r := oneVector(t); len(r.Dots) != 1 || r.Dots[0].D[0] != 0x40e00000 {
		t.Errorf("after the faults, and with a layer that prints, got %+v", r)
	}

	set("fault=vkCreateInstance:crash")
	found, missing := Survey(t.Context(), nil)
	if wantText(t, errors.Join(missing...), "the Vulkan driver crashed"); !slices.Contains(idsOf(found), "cpu") {
		t.Errorf("a crash while listing left only %v", idsOf(found))
	}
	set("fault=vkCreateInstance:hang")
	t.Setenv("TCPROBE_GPU_TIMEOUT", "200ms")
	_, err := Find(t.Context(), []string{"vulkan:0"})
	wantText(t, err, "the Vulkan driver did not answer within 200ms", "if vulkaninfo hangs too")
}

func TestTimingCrossesThePipe(t *testing.T) {
	testenv.Long(t)
	set := useVulkan(t)
	set("fault=vkCmdDispatch:nothing@3") // after the self-check and one timed launch
	u, err := mustFind(t, "vulkan:0")[0].Open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = u.Close() })
	op, load := u.Ops()[0], mma.Load{Steps: 16, Rounds: 5, Latency: true}
	load.Operands.Append(op, mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x4000}, B: []uint64{0x4200}}})
	timing, err := mma.Time(t.Context(), u.Unit, op, load)
	if err != nil || timing.Elapsed <= 0 || timing.Chains != 5*64 || len(timing.Endings) != 1 || op.Out.Float(timing.Endings[0].D) != 96 {
		t.Errorf("16 steps of 2 × 3 gave %+v, %v", timing, err)
	}
	if _, err := mma.Read(t.Context(), u.Unit); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("lavapipe's sensors gave %v", err)
	}
	_, err = mma.Time(t.Context(), u.Unit, op, load)
	wantText(t, err, "ended the timing loop after 0 of 80 turns")
}

func TestCardThatCUDASeesIsOneDevice(t *testing.T) {
	testenv.Long(t)
	env, dir := vulkantest.Double(t, "gpu=nvidia")
	d := cudatest.Use(t, "sms=1 busy=90")
	path := dir + ":" + vulkantest.Path(t, "lib") + ":" + os.Getenv("LD_LIBRARY_PATH")
	vulkantest.Use(t, append(env, "LD_LIBRARY_PATH="+path))
	want := func(when string, ids ...string) {
		t.Helper()
		if found, _ := Survey(t.Context(), nil); !slices.Equal(idsOf(found), ids) {
			t.Errorf("%s: found %v, want %v", when, idsOf(found), ids)
		}
	}
	want("one card", "cuda:0", "cpu")
	asked := mustFind(t, "vulkan")[0]
	if wantText(t, asked.Busy(t.Context()), "90%"); asked.Simulated || asked.PCI != "0000:01:00.0" {
		t.Errorf("asked for by name, it is %+v", asked)
	}
	d.Set("fault=cuInit:999")
	want("CUDA is broken", "cpu")
	d.Set("cards=")
	want("CUDA has no card", "vulkan:0", "cpu")
	t.Setenv("CUDA_VISIBLE_DEVICES", "")
	want("the card is hidden", "cpu")
	t.Setenv(vulkantest.Settings, "gpu=amd")
	want("another vendor's", "vulkan:0", "cpu")
	wantText(t, probe(t, mustFind(t, "vulkan")[0], mma.Filter{Out: mma.FP32}).Modes[0].Notes[0], "matrix unit is unconfirmed")
}

func TestRenderNodes(t *testing.T) {
	root := t.TempDir()
	for node, card := range map[string]string{"128": "0000:00:02.0 0x8086", "129": "0000:03:00.0 0x1002", "130": "0000:04:00.0 0x1002"} {
		address, vendor, _ := strings.Cut(card, " ")
		device, class := filepath.Join(root, "sys/devices", address), filepath.Join(root, "sys/class/drm/renderD"+node)
		if err := errors.Join(os.MkdirAll(device, 0o755), os.MkdirAll(class, 0o755), os.Symlink(device, class+"/device"),
			os.WriteFile(device+"/vendor", []byte(vendor+"\n"), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	got := system{root, func(path string) error {
		if strings.HasSuffix(path, "130") {
			return nil
		}
		return unix.EACCES
	}}.renderNodes()
	if !slices.EqualFunc(got, []Status{Note, Failed, OK}, func(f Finding, s Status) bool { return f.Status == s }) {
		t.Fatalf("got %+v", got)
	}
	wantText(t, got[1].Detail+got[1].Remedy, "/dev/dri/renderD129", "group render")
}

func TestADriverThatCrashesHidesNoOther(t *testing.T) {
	useVulkan(t)("gpu=amd")
	dir := filepath.Join(t.TempDir(), "vulkan/icd.d")
	library, manifest := filepath.Join(dir, "crash.so"), filepath.Join(dir, "crash.json")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	cc := exec.Command(testenv.Tool(t, "cc"), "-shared", "-fPIC", "-o", library, "-x", "c", "-")
	cc.Stdin = strings.NewReader("void *vk_icdGetInstanceProcAddr(void *instance, const char *name) { __builtin_trap(); }")
	text := `{"file_format_version": "1.0.0", "ICD": {"library_path": "` + library + `", "api_version": "1.3.0"}}`
	if err := errors.Join(cc.Run(), os.WriteFile(manifest, []byte(text), 0o644)); err != nil {
		t.Fatal(err)
	}
	t.Setenv("VK_DRIVER_FILES", "")
	os.Unsetenv("VK_DRIVER_FILES")
	t.Setenv("XDG_DATA_DIRS", filepath.Join(dir, "../..")+":"+vulkantest.Path(t, "share"))

	found, missing := Survey(t.Context(), []string{"vulkan"})
	if !slices.Equal(idsOf(found), []string{"vulkan:0"}) || len(mustFind(t, "vulkan")) != 1 {
		t.Fatalf("found %v: %v", idsOf(found), missing)
	}
	wantText(t, errors.Join(missing...), "crash.json is left out", "crashed")
	if r := oneVector(t); len(r.Dots) != 1 || r.Dots[0].D[0] != 0x40e00000 {
		t.Errorf("the other driver gave %+v", r)
	}
	_, err := Find(t.Context(), []string{"vulkan:1"})
	wantText(t, err, "crash.json is left out")
	t.Setenv("VK_DRIVER_FILES", manifest)
	_, err = Find(t.Context(), []string{"vulkan"})
	wantText(t, err, "crashed")
}

func TestShadersKeepSubnormalsIfTheDriverOffersThat(t *testing.T) {
	useVulkan(t)("preserve")
	if r := oneVector(t); len(r.Dots) != 1 || r.FloatControls != "DenormPreserve 16" {
		t.Errorf("got %+v", r)
	}
}
