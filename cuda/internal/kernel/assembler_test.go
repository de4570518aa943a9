package kernel

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// assemble returns the path of the machine code, or the assembler's complaint. A remark counts as one, since that is
// how the assembler says that it has serialised a wgmma.
func assemble(t *testing.T, ptx string, b Build, architecture string) (cubin string, err error) {
	t.Helper()
	assembler := "ptxas" // 12.9, the last that knows Volta
	if b.PTX > 88 || strings.HasPrefix(architecture, "sm_110") {
		assembler = "ptxas-13"
	}
	return assembleWith(t, assembler, ptx, architecture)
}

func assembleWith(t *testing.T, assembler, ptx, architecture string) (cubin string, err error) {
	t.Helper()
	source, cubin := filepath.Join(t.TempDir(), "k.ptx"), filepath.Join(t.TempDir(), "k.cubin")
	if err := os.WriteFile(source, []byte(ptx), 0o644); err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(testenv.Tool(t, assembler), "-arch", architecture, "-o", cubin, source).CombinedOutput()
	if err != nil || strings.Contains(string(out), "wgmma") {
		return "", fmt.Errorf("%w: %.2000s", err, out)
	}
	return cubin, nil
}

// text is one kernel for one card.
type text struct {
	Kernel
	build Build
	ptx   string
}

// together makes one module of many kernels, since the tools start slowly.
func together(texts []text, b Build) string {
	all := fmt.Sprintf(".version %d.%d\n.target %s\n.address_size 64\n", b.PTX/10, b.PTX%10, b.Target())
	for i, text := range texts {
		_, rest, _ := strings.Cut(text.ptx, ".entry "+Entry)
		all += fmt.Sprintf(".visible .entry k%d%s", i, rest)
	}
	return all
}

// own is the architecture for which a driver compiles on a card.
func own(sm int) Build {
	if sm >= 90 {
		return Build{88, sm, "a"}
	}
	return Build{88, sm, ""}
}

// disassemble returns the code of each kernel, or nil for Volta's, which the disassembler cannot read.
func disassemble(t *testing.T, texts []text, sm int) (codes []string) {
	t.Helper()
	b := own(sm)
	for _, text := range texts {
		b.PTX = max(b.PTX, text.build.PTX)
	}
	cubin, err := assemble(t, together(texts, b), b, b.Target())
	if err != nil {
		t.Fatal(err)
	}
	if sm < 75 {
		return nil
	}
	return listings(t, cubin, len(texts))
}

// listings returns the code of each of the n kernels of a module that together has made.
func listings(t *testing.T, cubin string, n int) (codes []string) {
	t.Helper()
	listing, err := exec.Command(testenv.Tool(t, "nvdisasm"), "-c", "-ndf", cubin).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %.2000s", err, listing)
	}
	for i := range n {
		_, code, _ := strings.Cut(string(listing), fmt.Sprintf("\n.text.k%d:", i))
		code, _, _ = strings.Cut(code, ".section")
		codes = append(codes, code)
	}
	return codes
}

var tensorInstruction = regexp.MustCompile(`\b(?:UTC[HQO]|[HQ]G|[HQDO])MMA\b\S*`)

func forEachCard(t *testing.T, cards []int, test func(t *testing.T, sm int, offered []text)) {
	testenv.Long(t)
	for _, sm := range cards {
		t.Run(fmt.Sprint("sm_", sm), func(t *testing.T) {
			t.Parallel()
			var offered []text
			for _, k := range All() {
				if b, reason := k.Choose(sm, 13010); reason == "" {
					offered = append(offered, text{k, b, ""})
				}
			}
			test(t, sm, offered)
		})
	}
}

func TestAssemblerBuildsEveryKernelForEveryCardThatIsOfferedIt(t *testing.T) {
	forEachCard(t, []int{70, 72, 75, 80, 86, 87, 89, 90, 100, 101, 103, 110, 120, 121}, func(t *testing.T, sm int, offered []text) {
		byBuild := map[Build][]text{}
		for i := range offered {
			offered[i].ptx = offered[i].PTX(offered[i].build)
			// All of them are assembled below, but under one header.
			if x := offered[i]; x.InB == 0 && (x.build.SM == sm || x.build.Suffix != "") {
				byBuild[x.build] = append(byBuild[x.build], x)
			}
		}
		for b, texts := range byBuild {
			if _, err := assemble(t, together(texts, b), b, own(sm).Target()); err != nil {
				t.Errorf("%+v: %v", b, err)
			}
		}
		for i, code := range disassemble(t, offered, sm) {
			k, got := offered[i].Kernel, strings.Join(tensorInstruction.FindAllString(code, -1), " ")
			if opcode, n := expectedCode(k, sm, k.N); code == "" || !regexp.MustCompile(fmt.Sprintf("^(%s ?){%d}$", opcode, n)).MatchString(got) {
				t.Errorf("%v became %q, want %d of %q", k.Op, got, n, opcode)
			}
		}
	})
}

// expectedCode matches the tensor-core instructions that one instruction with n columns becomes, and counts them.
func expectedCode(k Kernel, sm, n int) (opcode string, count int) {
	upper := func(f mma.Format) string { return "." + strings.ToUpper(typeName(f)) }
	family, narrow := k.Mode.Family(), k.In.Bits() <= 8
	letter, types, sparse := "H", upper(k.Out), ""
	switch {
	case k.packed():
		letter, types = "O", types+upper(k.In)+upper(k.B())
	case narrow && !k.Lowered(sm):
		letter, types = "Q", types+upper(k.In)+upper(k.B())
	case k.In == mma.BF16 || k.In == mma.TF32:
		types += upper(k.In)
	}
	if k.Sparse != 0 {
		sparse = ".SP"
	}
	switch {
	case family == "tcgen05":
		return "UTC" + letter + "MMA" + map[int]string{4: `\.(4X|BLOCK16)`}[k.Scales()], 1
	case family == "wgmma":
		return fmt.Sprintf("%sGMMA.64x%dx%d%s", letter, n, k.K, types), 1
	case k.In == mma.FP64 && sm == 90:
		return fmt.Sprintf("DMMA.%dx8x%d", k.M, k.K), 1
	case k.In == mma.FP64:
		return "DMMA(.884|.8x8x4)?", k.M / 8 * k.K / 4
	case k.volta() && sm >= 80:
		return "HMMA", 0 // no tensor core
	case k.volta():
		return `HMMA.884` + types + `\S+`, k.Out.Bits() / 8
	case k.Lowered(sm):
		return fmt.Sprintf("HMMA%s.168%d%s", sparse, k.K/2, types), 2
	case k.Scale != 0:
		types += map[mma.Scale]string{mma.UE8M0: ".E8", mma.UE4M3: ".UE4M3"}[k.Scale] + map[int]string{4: ".4X"}[k.Scales()]
		return fmt.Sprintf("%sMMA.SF%s.168%d%s", letter, sparse, k.K, types), 1
	case family == "mma":
		return fmt.Sprintf("%sMMA%s.168%d%s", letter, sparse, k.K, types), 1
	case k.In == mma.TF32:
		return "HMMA.1684" + types, 4
	case sm == 75:
		return "HMMA.1688" + types, 4
	}
	return "HMMA.16816" + types, 2
}

var branchOrLabel = regexp.MustCompile("(?m)^(\\.L_x_\\d+):|BRA\\S* .*`\\((\\.L_x_\\d+)\\)")

// innerLoop returns the shortest loop that holds a tensor-core instruction.
func innerLoop(code string) (loop string) {
	labels := map[string]int{}
	for _, at := range branchOrLabel.FindAllStringSubmatchIndex(code, -1) {
		if at[2] >= 0 {
			labels[code[at[2]:at[3]]] = at[0]
		} else if from, back := labels[code[at[4]:at[5]]]; back && tensorInstruction.MatchString(code[from:at[0]]) && (loop == "" || at[0]-from < len(loop)) {
			loop = code[from:at[0]]
		}
	}
	return loop
}

func TestTimingKernelsHoldTheirInstructionsInTheLoop(t *testing.T) {
	forEachCard(t, []int{70, 75, 80, 89, 90, 100, 120}, func(t *testing.T, sm int, offered []text) {
		// Formats of one width differ in nothing but a field of the opcode, so one pair stands for them all.
		var texts []text
		for _, x := range offered {
			if !x.Lowered(sm) && x.In != mma.BF16 && (x.In.Bits() > 8 || x.packed() || x.In == mma.E4M3 && x.InB == mma.E5M2) {
				texts = append(texts, text{x.Kernel, x.build, x.TimingPTX(x.build, false)}, text{x.Kernel, x.build, x.TimingPTX(x.build, true)})
			}
		}
		for i, code := range disassemble(t, texts, sm) {
			k, copies := texts[i].Kernel, []int{texts[i].Copies(), 1}[i%2]
			opcode, n := expectedCode(k, sm, copies*k.N)
			if n *= k.unrolled(); k.Groups() > 1 {
				n *= copies
			}
			all, looped := tensorInstruction.FindAllString(code, -1), regexp.MustCompile(`\b`+opcode+`\s`).FindAllString(innerLoop(code), -1)
			if len(all) != n || len(looped) != n {
				t.Errorf("%v with %d copies has %d instructions, and %d of %s in its loop, not %d", k.Op, copies, len(all), len(looped), opcode, n)
			}
			if bytes := 16 * strings.Count(innerLoop(code), ";"); bytes > 32<<10 {
				t.Errorf("%v with %d copies has a loop of %d bytes, and may time the fetching of instructions", k.Op, copies, bytes)
			}
			if strings.Contains(code, " STL") {
				t.Errorf("%v with %d copies spills registers", k.Op, copies)
			}
		}
	})
}

// An old driver can compile a kernel only if it asks for no more than it needs.
func TestEachKernelHasTheLowestPTXVersionAndTarget(t *testing.T) {
	testenv.Long(t)
	versionBefore := map[int]int{63: 62, 64: 63, 65: 64, 70: 65, 71: 70, 78: 77, 80: 78, 84: 83, 85: 84, 86: 85, 87: 86, 88: 87, 90: 88, 91: 90}
	targetBefore := map[int]int{70: 62, 75: 72, 80: 75, 89: 87, 90: 89, 120: 101}
	for _, k := range All() {
		if !k.Written() || k.InB != 0 || k.In == mma.E5M2 || k.In.Bits() == 6 {
			continue
		}
		for _, b := range k.Builds {
			if b.PTX == orderedMetadata { // it has a build for older drivers
				continue
			}
			lower := []Build{{versionBefore[b.PTX], b.SM, b.Suffix}}
			// The assembler accepts fp8 with kind::f8f6f4 on sm_101, but the manual promises it only from sm_120.
			if sm := targetBefore[b.SM]; sm != 0 && (sm != 101 || k.In.Bits() != 8) {
				lower = append(lower, Build{b.PTX, sm, map[int]string{101: b.Suffix}[sm]})
			}
			for _, l := range lower {
				if _, err := assemble(t, k.PTX(l), b, l.Target()); err == nil {
					t.Errorf("%v, built as %+v, also assembles as %+v", k.Op, b, l)
				}
			}
		}
	}
}
