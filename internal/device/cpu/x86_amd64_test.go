package cpu

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestEncodingsMatchTheGNUAssembler(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Skip(t, "needs the GNU assembler for ELF")
	}
	as := testenv.Tool(t, "as")
	assemble := func(source string) ([]byte, error) {
		object := filepath.Join(t.TempDir(), "a.o")
		cmd := exec.CommandContext(t.Context(), as, "-o", object)
		cmd.Stdin = strings.NewReader(source + "\n")
		if out, err := cmd.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%w: %s", err, out)
		}
		f, err := elf.Open(object)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		return f.Section(".text").Data()
	}
	if _, err := assemble(".arch .amx_fp16"); err != nil {
		testenv.Skip(t, "needs binutils 2.40 or later: %v", err)
	}
	var source []byte
	for _, name := range []string{"x86_amd64.s", "amx_amd64.s", "timing_amd64.s"} {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		source = append(source, text...)
	}
	macros := regexp.MustCompile(`(?m)^#define \w+ +(BYTE.*?) +// (.*)$`).FindAllStringSubmatch(string(source), -1)
	if len(macros) != 41 {
		t.Fatalf("found %d encodings", len(macros))
	}
	for _, macro := range macros {
		code, err := assemble(macro[2])
		want := "BYTE $" + strings.ReplaceAll(fmt.Sprintf("% #x", code), " ", "; BYTE $")
		if err != nil || macro[1] != want {
			t.Errorf("%s is %s, want %s (%v)", macro[2], macro[1], want, err)
		}
	}
}

func TestTileConfigHasTheArchitecturalLayout(t *testing.T) {
	want := make([]byte, 64)
	want[0] = 1
	want[16], want[18], want[20] = 4, 64, 4
	want[48], want[49], want[50] = 1, 1, 16
	if got, err := binary.Append(nil, binary.LittleEndian, oneDot); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got % x, %v", got, err)
	}
}

func TestDescribe(t *testing.T) {
	for _, c := range []struct {
		brand, hypervisor string
		signature         uint32
		name              string
		emulated          bool
	}{
		{"AMD EPYC\x00\x00", "KVMKVMKVM\x00\x00\x00", 0xa10f11, "AMD EPYC, family 25, model 17", false},
		{"  Intel(R)  Xeon(R) ", "", 0x806f8, "Intel(R) Xeon(R), family 6, model 143", false},
		{"AMD EPYC", "TCGTCGTCGTCG", 0x800f12, "AMD EPYC, family 23, model 1", true},
		{"VirtualApple @ 2.50GHz", "", 0x206c0, "VirtualApple @ 2.50GHz, family 6, model 44", true},
	} {
		if name, emulated := describe(c.brand, c.hypervisor, c.signature); name != c.name || emulated != c.emulated {
			t.Errorf("got %q, %v; want %q, %v", name, emulated, c.name, c.emulated)
		}
	}
}
