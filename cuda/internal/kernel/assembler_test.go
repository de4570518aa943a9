package kernel

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

const shipped = "../../kernels"

func TestShippedPTXIsCurrent(t *testing.T) {
	stale, err := filepath.Glob(filepath.Join(shipped, "*"))
	if err != nil {
		t.Fatal(err)
	}
	for _, k := range All() {
		for _, b := range k.Builds {
			path := filepath.Join(shipped, k.File(b))
			stale = slices.DeleteFunc(stale, func(p string) bool { return p == path })
			if text, _ := os.ReadFile(path); strings.ReplaceAll(string(text), "\r", "") != k.PTX(b) {
				t.Errorf(`%s is out of date: run "go generate ./cuda"`, path)
			}
		}
	}
	if len(stale) > 0 {
		t.Errorf("the table has no row for %v", stale)
	}
}

// assemble returns the path of the machine code, or the assembler's complaint.
func assemble(t *testing.T, ptx, architecture string) (cubin string, err error) {
	t.Helper()
	source, cubin := filepath.Join(t.TempDir(), "k.ptx"), filepath.Join(t.TempDir(), "k.cubin")
	if err := os.WriteFile(source, []byte(ptx), 0o644); err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(testenv.Tool(t, "ptxas"), "-arch", architecture, "-o", cubin, source).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return cubin, nil
}

var (
	tensorInstruction = regexp.MustCompile(`\b[HQD]MMA\.\S+`)
	entryText         = regexp.MustCompile(`(?s)\.visible \.entry ` + Entry + `(.*)`)
)

func TestAssemblerBuildsEveryKernelForEveryCardThatIsOfferedIt(t *testing.T) {
	testenv.Tool(t, "ptxas")
	disassembler := testenv.Tool(t, "nvdisasm")
	for _, sm := range []int{70, 72, 75, 80, 86, 87, 89, 90, 100, 101, 103, 120, 121} {
		t.Run(fmt.Sprint("sm_", sm), func(t *testing.T) {
			t.Parallel()
			architecture := fmt.Sprint("sm_", sm)
			if sm >= 120 {
				architecture += "a" // as the driver does for the card that it runs on
			}
			// The disassembler starts slowly, so it gets all the kernels in one module.
			all := ".version 8.8\n.target " + architecture + "\n.address_size 64\n"
			var offered []Kernel
			for _, k := range All() {
				if b, reason := k.Choose(sm, 12090); reason == "" {
					if _, err := assemble(t, k.PTX(b), architecture); err != nil {
						t.Fatalf("%s: %v", k.File(b), err)
					}
					all += fmt.Sprintf(".visible .entry k%d%s", len(offered), entryText.FindStringSubmatch(k.PTX(b))[1])
					offered = append(offered, k)
				}
			}
			cubin, err := assemble(t, all, architecture)
			if err != nil {
				t.Fatal(err)
			}
			listing, err := exec.Command(disassembler, "-c", cubin).CombinedOutput()
			if err != nil && sm < 75 {
				t.Logf("this disassembler cannot read Volta's code: %s", listing)
				return
			} else if err != nil {
				t.Fatalf("%v: %s", err, listing)
			}
			for i, k := range offered {
				_, code, found := strings.Cut(string(listing), fmt.Sprintf("\n.text.k%d:", i))
				code, _, _ = strings.Cut(code, ".section")
				got := strings.Join(tensorInstruction.FindAllString(code, -1), " ")
				if want := expectedCode(k, sm); !found || !regexp.MustCompile("^"+want+"$").MatchString(got) {
					t.Errorf("%v became %q, want %q", k.Mode, got, want)
				}
			}
		})
	}
}

// expectedCode matches all the tensor-core instructions of a kernel.
func expectedCode(k Kernel, sm int) string {
	in, out := strings.ToUpper(typeName(k.In)), strings.ToUpper(typeName(k.Out))
	times := func(n int, shape string) string {
		if k.In == mma.BF16 || k.In == mma.TF32 {
			out += "." + in
		}
		return strings.TrimSpace(strings.Repeat("HMMA."+shape+"."+out+" ", n))
	}
	switch narrow := k.In.Bits() <= 8; {
	case k.In == mma.FP64:
		return "DMMA.(884|8x8x4)"
	case k.volta() && sm >= 80:
		return "" // no tensor core
	case k.volta() || sm < 75:
		return `(HMMA.884.` + out + `\S+ ?)+`
	case narrow && sm >= 90 && sm < 120:
		return times(2, "16816") // lowered to fp16
	case narrow:
		return "QMMA.16832." + out + "." + in + "." + in
	case k.Family() == "mma":
		return times(1, fmt.Sprint("168", k.K))
	case k.In == mma.TF32:
		return times(4, "1684")
	case sm == 75:
		return times(4, "1688")
	}
	return times(2, "16816")
}

// An old driver can compile a kernel only if it asks for no more than it needs.
func TestEachKernelHasTheLowestPTXVersionAndTarget(t *testing.T) {
	testenv.Tool(t, "ptxas")
	versionBefore := map[int]int{63: 62, 64: 63, 65: 64, 70: 65, 84: 83, 87: 86, 88: 87}
	targetBefore := map[int]int{70: 62, 75: 72, 80: 75, 89: 87, 120: 101}
	for _, k := range All() {
		for _, b := range k.Builds {
			for _, lower := range []Build{{versionBefore[b.PTX], b.SM, b.Suffix}, {b.PTX, targetBefore[b.SM], b.Suffix}} {
				if lower.SM == 101 && k.In.Bits() == 8 {
					continue // the assembler accepts fp8 here, but the manual promises kind::f8f6f4 only from sm_120
				}
				if _, err := assemble(t, k.PTX(lower), lower.Target()); err == nil {
					t.Errorf("%s also assembles as %+v", k.File(b), lower)
				}
			}
		}
	}
}
