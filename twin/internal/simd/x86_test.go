package simd

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// disassemble returns the instructions that GNU binutils reads in the code.
func disassemble(t *testing.T, text []byte) (lines []string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "code")
	if err := os.WriteFile(file, text, 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), testenv.Tool(t, "x86_64-linux-gnu-objdump"),
		"-D", "-b", "binary", "-m", "i386:x86-64", "--no-show-raw-insn", file).Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		if _, instruction, ok := strings.Cut(line, ":\t"); ok {
			lines = append(lines, strings.Join(strings.Fields(instruction), " "))
		}
	}
	return lines
}

// The twin's tests run AVX2, and so show that its instructions are the right ones. This shows that those of AVX-512
// are the same, on any processor.
func TestAVX512HasTheInstructionsOfAVX2(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, wide := range []bool{false, true} {
		short, long := &x86{wide: wide}, &x86{wide: wide, evex: true}
		var registers [][]int // for each instruction of AVX2, what its registers stand for
		for trial := range 40 * len(x86Opcodes) {
			op, names := Op(trial%len(x86Opcodes)), r.Perm(32)
			if short.opcode(op) == 0 {
				continue
			}
			at, inRegister, number := place{Array(r.IntN(4)), 4 * r.IntN(1<<r.IntN(16))}, r.IntN(2) == 0, r.IntN(4)
			write := func(x *x86, dst, a, b int) {
				switch {
				case op == load && inRegister:
					x.move(dst, a)
				case op < store:
					x.load(op, dst, at)
				case op == store:
					x.store(at, a)
				case inRegister:
					x.do(op, dst, a, b, at, number)
				default:
					x.do(op, dst, a, inMemory, at, number)
				}
			}
			write(short, 0, 1, 2)
			write(long, names[0], names[1], names[2])
			for len(registers) < short.count {
				registers = append(registers, names)
			}
		}
		var want []string
		for i, line := range disassemble(t, short.text) {
			want = append(want, widen(line, registers[i], wide)...)
		}
		got := disassemble(t, long.text)
		if len(got) != len(want) || len(got) != long.count {
			t.Fatalf("%d instructions, but %d were written and %d wanted", len(got), long.count, len(want))
		}
		for i := range got {
			if got[i] != want[i] {
				t.Fatalf("got %s, want %s", got[i], want[i])
			}
		}
	}
}

var vectorRegister = regexp.MustCompile(`%[xy]mm\d`)

// widen turns an instruction of AVX2 into those of AVX-512 that do the same.
func widen(line string, registers []int, wide bool) []string {
	line = vectorRegister.ReplaceAllStringFunc(strings.Replace(line, "vround", "vrndscale", 1), func(name string) string {
		return fmt.Sprintf("%%%cmm%d", name[1]+1, registers[name[4]-'0'])
	})
	if !strings.HasPrefix(line, "vcmp") {
		return []string{line}
	}
	last, spread := strings.LastIndex(line, ",")+1, "vpmovm2d"
	if wide {
		spread = "vpmovm2q"
	}
	return []string{line[:last] + "%k1", spread + " %k1," + line[last:]}
}
