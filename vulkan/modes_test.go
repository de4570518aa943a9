package vulkan

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

const (
	fp16, fp32, sint8, sint32 driver.Type = 0, 1, 3, 5
	bf16, e4m3, e5m2          driver.Type = 1000141000, 1000491002, 1000491003
)

func shape(m, n, k int, a, b, d driver.Type) driver.Shape {
	return driver.Shape{M: m, N: n, K: k, A: a, B: b, C: d, D: d, Scope: driver.ScopeSubgroup}
}

func TestEveryListedShapeIsOfferedOrExplained(t *testing.T) {
	with := func(s driver.Shape, change func(*driver.Shape)) driver.Shape {
		change(&s)
		return s
	}
	p := driver.Properties{FP8: true, Shapes: []driver.Shape{
		shape(16, 16, 32, e4m3, e5m2, fp32), shape(16, 16, 32, e4m3, e4m3, fp16), shape(16, 8, 8, fp16, fp16, fp32),
		shape(16, 16, 16, fp16, fp16, fp16), shape(16, 16, 16, fp16, fp16, fp32), shape(16, 16, 16, fp16, fp16, fp32),
		with(shape(16, 16, 16, fp16, fp16, fp32), func(s *driver.Shape) { s.Saturating = true }),
		with(shape(8, 8, 8, fp16, fp16, fp32), func(s *driver.Shape) { s.Saturating = true }),
		with(shape(8, 8, 16, fp16, fp16, fp32), func(s *driver.Shape) { s.C = fp16 }),
		with(shape(64, 64, 16, fp16, fp16, fp32), func(s *driver.Shape) { s.Scope = 2 }),
		shape(4, 4, 4, fp32, fp32, fp32), shape(256, 8, 8, fp16, fp16, fp32), shape(16, 16, 16, bf16, bf16, fp32),
		shape(16, 16, 32, sint8, sint8, sint32), shape(16, 8, 32, sint8, sint8, sint32), shape(16, 16, 16, fp16, 77, fp32),
	}}
	tiles, unavailable, others := offer(p)
	var got []string
	for _, tile := range tiles {
		got = append(got, tile.String())
	}
	if want := []string{"coopmat.m16n16k16 fp16→fp32", "coopmat.m16n8k8 fp16→fp32", "coopmat.m16n16k16 fp16→fp16",
		"coopmat.m16n16k32 e4m3→fp16", "coopmat.m16n16k32 e4m3xe5m2→fp32"}; !slices.Equal(got, want) {
		t.Errorf("offered %q", got)
	}
	if !slices.EqualFunc(unavailable, []string{"saturating", "a c of fp16", "one subgroup", "no shader", "1 to 128", "shaderBFloat16"},
		func(u Unavailable, want string) bool { return strings.Contains(u.Reason, want) }) {
		t.Errorf("explained %v", unavailable)
	}
	if !slices.Equal(others, []string{"int8→int32", "fp16xtype 77→fp32"}) {
		t.Errorf("the others are %q", others)
	}
}

func TestDescriptions(t *testing.T) {
	for want, p := range map[string]driver.Properties{
		"radv Mesa 26.2.6, Vulkan 1.4": {DriverName: "radv", DriverInfo: "Mesa 26.2.6", DriverVersion: 26<<22 | 2<<12 | 6},
		"NVIDIA 580.65.06, Vulkan 1.4": {DriverName: "NVIDIA", DriverInfo: "580.65.06", DriverVersion: 580<<22 | 65<<14 | 6<<6, DriverID: 4},
		"Intel 101.6987, Vulkan 1.4":   {DriverName: "Intel", DriverVersion: 101<<14 | 6987, Vendor: driver.Intel},
		"AMD 25.1 2.0.331, Vulkan 1.4": {DriverName: "AMD", DriverInfo: "25.1", DriverVersion: 2<<22 | 331},
	} {
		if p.Major, p.Minor = 1, 4; driverName(p, "windows") != want {
			t.Errorf("got %q, want %q", driverName(p, "windows"), want)
		}
	}
	old := describe(driver.Properties{Major: 1, Minor: 2, Extension: true, DriverID: 4, UUID: [16]byte{0xab, 15: 1}})
	if old.UUID != "GPU-ab000000-0000-0000-0000-000000000001" || !strings.Contains(old.Unusable, "needs 1.3") {
		t.Errorf("got %+v", old)
	}
}

func TestProof(t *testing.T) {
	const amdEnd = "\n\ts_endpgm ; bfb00000\n"
	nir := driver.Text{Name: "NIR Shader(s)", Body: "@cmat_muladd_amd v_wmma_f32_16x16x16_f16 @dpas_intel hmma exit"}
	for _, c := range []struct {
		vendor     uint32
		name, body string
		want       Proof
	}{
		{driver.AMD, "Assembly", "\tv_wmma_f32_16x16x16_f16 v[0:3], v[8:15], v[16:23], v[0:3] ; cc404000" + amdEnd, Proof{Opcode: "v_wmma_f32_16x16x16_f16"}},
		{driver.AMD, "ISA", "\tv_dot2c_f32_f16 v0, v1, v2 // was v_wmma_f32" + amdEnd, Proof{Emulated: true}},
		{driver.AMD, "Assembly", "no disassembler", Proof{}},
		{driver.AMD, "ACO IR", "v_wmma_f32_16x16x16_f16" + amdEnd, Proof{}},
		{driver.NVIDIA, "NAK assembly", "r0..4 = hmma.m16n8k16.f32 r4..8 r8..10 r0..4 // delay=1\nexit", Proof{Opcode: "hmma.m16n8k16.f32"}},
		{driver.Intel, "GEN Assembly", "dpas.8x8(16) g20<1>F g20<1,1,0>F\nsend(8) EOT", Proof{Opcode: "dpas.8x8"}},
		{driver.Intel, "GEN Assembly", "@dpas_intel\nmac(8) g20<1>F\nsend(8) { align1 EOT };", Proof{Emulated: true}},
		{0x13b5, "Assembly", "hmma exit", Proof{}},
	} {
		if got := prove(driver.Properties{Vendor: c.vendor}, []driver.Text{nir, {Name: c.name, Body: c.body}}); got != c.want {
			t.Errorf("%q gave %#v", c.body, got)
		}
	}
	if !strings.Contains(Proof{}.String(), "unconfirmed") {
		t.Error(Proof{})
	}
}

func TestEmbeddedShadersAreThoseOfTheSource(t *testing.T) {
	testenv.Long(t)
	dir := t.TempDir()
	cmd := exec.Command("sh", "shaders/build.sh", dir)
	cmd.Env = append(os.Environ(), "PATH="+vulkantest.Path(t, "bin")+":"+os.Getenv("PATH"))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	built, embedded := must(os.ReadDir(dir)), must(modules.ReadDir("shaders/spirv"))
	if len(built) != len(embedded) {
		t.Errorf("%d modules are built, and %d embedded", len(built), len(embedded))
	}
	for _, file := range embedded {
		if !bytes.Equal(must(os.ReadFile(filepath.Join(dir, file.Name()))), must(modules.ReadFile("shaders/spirv/"+file.Name()))) {
			t.Errorf("%s is out of date: run go generate ./vulkan", file.Name())
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
