//go:build manual

package vulkan

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// TestCompilerUsesMatrixInstructions compiles both shaders for every mode of every GPU, and runs nothing. So it also
// works on Mesa's stand-ins for the kernel's drivers, as docs/vulkan.md describes.
func TestCompilerUsesMatrixInstructions(t *testing.T) {
	for _, d := range must(Devices()) {
		t.Logf("%+v", d)
		g := must(d.Open())
		for _, tile := range g.tiles {
			p := &program{layout: newLayout(tile, g.context.Memory), timers: map[bool]*timer{}}
			dot := must(g.context.Compile(module("dot", tile.Op), p.constants(d.SubgroupSize)))
			throughput, latency := must(g.timer(p, false)), must(g.timer(p, true))
			proof, count := prove(g.device.Properties, dot.Texts), func(t *timer) int { return opcodes(g, t.compiled.Texts) }
			one := opcodes(g, dot.Texts)
			t.Logf("%v: %d × %s; %d in the timing loop, and %d for latency", tile.Op, one, proof.Opcode, count(throughput), count(latency))
			if one == 0 || proof.Opcode == "" || count(throughput) != one*maxChains*throughput.unrolled || count(latency) != one*latency.unrolled {
				t.Errorf("%v: %v\n%v", tile.Op, proof, latency.compiled.Texts)
			}
		}
		_ = g.Close()
	}
}

func opcodes(g *GPU, texts []driver.Text) (n int) {
	for _, text := range texts {
		if isAssembly.MatchString(text.Name) {
			last := 0
			for line := range strings.Lines(comments.ReplaceAllString(text.Body, "")) {
				times := 1 // RADV prints a run of equal lines once
				if _, err := fmt.Sscanf(strings.TrimSpace(line), "(then repeated %d times)", &times); err != nil {
					last = len(dialects[g.device.Vendor].opcode.FindAllString(line, -1))
				}
				n += times * last
			}
		}
	}
	return n
}
