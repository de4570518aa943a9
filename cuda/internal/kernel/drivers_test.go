package kernel

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// assemblers stand for the compilers of drivers, with the newest card that each knows. They are the oldest that NVIDIA
// offers for each PTX version in the table, and the last of each lowering. There is none before 11.7, and no 12.7.
var assemblers = []struct{ cuda, newest int }{
	{11070, 86}, {11080, 90}, {12000, 90}, {12040, 90}, {12050, 90}, {12060, 90}, {12080, 120}, {12090, 121}, {13000, 121}, {13010, 121},
}

var globalLoad = regexp.MustCompile(`\bLDG(?:\.[A-Z]\w*)*(?:\.(64|128))?(?:\.[A-Z]\w*)* `)

// loadedBits is what each thread reads from global memory.
func loadedBits(code string) (bits int) {
	for _, load := range globalLoad.FindAllStringSubmatch(code, -1) {
		width, _ := strconv.Atoi(load[1])
		bits += max(width, 32)
	}
	return bits
}

var fromZero = regexp.MustCompile(`HMMA\S* (\S+, ){3}RZ`)

// A driver's compiler may drop an operand and still write the right opcodes: that of 550 never loaded C, on Hopper.
func TestOlderAssemblersLoadAndMultiplyAsTheNewestDoes(t *testing.T) {
	testenv.Long(t)
	h100, _ := twin.Lookup("h100")
	for n, a := range assemblers {
		t.Run(fmt.Sprint(a.cuda), func(t *testing.T) {
			t.Parallel()
			tool := fmt.Sprintf("ptxas-%d.%d", a.cuda/1000, a.cuda%1000/10)
			for _, sm := range []int{75, 80, 86, 89, 90, 100, 103, 110, 120, 121} {
				if sm > a.newest || sm == 103 && a.cuda < 12090 || sm == 110 && a.cuda < 13000 {
					continue
				}
				byBuild := map[Build][]text{}
				for _, k := range All() {
					b, reason := k.Choose(sm, a.cuda)
					first := n == 0 || sm > assemblers[n-1].newest || sm == 110 && a.cuda == 13000 || sm == 103 && a.cuda == 12090
					if !first {
						before, why := k.Choose(sm, assemblers[n-1].cuda)
						first = why != "" || before != b
					}
					// Formats of one width differ in nothing but a field of the opcode.
					telling := k.InB == 0 && k.In != mma.E5M2 && k.In.Bits() != 6 && (k.In != mma.E2M1 || k.packed())
					if reason == "" && telling && (first || k.Lowered(sm) && sm == 90) {
						byBuild[b] = append(byBuild[b], text{k, b, k.PTX(b)})
					}
				}
				texts := slices.Concat(slices.Collect(maps.Values(byBuild))...)
				if len(texts) == 0 {
					continue
				}
				// One header serves them all. The newest of their versions is one that this driver reads.
				header := own(sm)
				if header.PTX = 0; a.cuda < 12000 {
					header.Suffix = ""
				}
				for version, release := range releases {
					if release.cuda <= a.cuda {
						header.PTX = max(header.PTX, version)
					}
				}
				if a.cuda == 11070 {
					header.PTX = 77
				}
				cubin, err := assembleWith(t, tool, together(texts, header), header.Target())
				if err != nil {
					t.Fatalf("sm_%d: %v", sm, err)
				}
				newest := disassemble(t, texts, sm)
				for i, code := range listings(t, cubin, len(texts)) {
					k, got := texts[i].Kernel, strings.Join(tensorInstruction.FindAllString(code, -1), " ")
					if opcode, n := expectedCode(k, sm, k.N); !regexp.MustCompile(fmt.Sprintf("^(%s ?){%d}$", opcode, n)).MatchString(got) {
						t.Errorf("on sm_%d, %v became %q, want %d of %q", sm, k.Op, got, n, opcode)
					}
					if bits := loadedBits(code); bits == 0 || bits != loadedBits(newest[i]) {
						t.Errorf("on sm_%d, %v loads %d bits, and under the newest driver %d", sm, k.Op, bits, loadedBits(newest[i]))
					}
					listed := slices.ContainsFunc(h100.ByDriver, func(e twin.DriverEntry) bool { return e.Op() == k.Op })
					if apart := len(fromZero.FindAllString(code, -1)) == 2; k.Lowered(sm) && apart != (listed && a.cuda <= 12060) {
						t.Errorf("on sm_%d, both halves of %v start from zero: %v, unlike the catalogue's", sm, k.Op, apart)
					}
				}
			}
		})
	}
}
