package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// maxStops bounds the workers that one GPU may lose. A kernel that stops one must not hide the others, but a GPU on
// which everything hangs must not keep the user waiting for every kernel.
const maxStops = 3

// kernels holds what became of each mode of one GPU.
type kernels struct {
	passed, unchecked []mma.Mode
	offered           int
	remarks           []protocol.Skipped // on the modes that were checked
	unavailable       []protocol.Skipped
}

func checkKernels(ctx context.Context, gpu device.Found) (findings []Finding) {
	check := gpu.ID + " kernels"
	var k kernels
	var err error
	for range maxStops {
		if err = k.resume(ctx, gpu); err != nil || len(k.unchecked) == 0 {
			break
		}
	}
	if err == nil && k.offered == 0 {
		// The first kernel is the one that asks least.
		return []Finding{{Check: check, Status: Note, Detail: "none can run here: even the oldest " + k.unavailable[0].Reason}}
	}
	if k.passed != nil {
		detail := fmt.Sprintf("%d of %d passed their self-check:\n%s", len(k.passed), k.offered, list(k.passed))
		findings = append(findings, Finding{Check: check, Status: OK, Detail: detail})
	}
	findings = append(findings, byReason(check, k.remarks)...)
	if err != nil {
		findings = append(findings, explain(check, Failed, err.Error()))
	}
	if len(k.unchecked) > 0 {
		findings = append(findings, Finding{Check: check, Status: Note, Detail: "not checked, after these failures:\n" + list(k.unchecked)})
	}
	return append(findings, byReason(check, k.unavailable)...)
}

// resume opens the GPU, and checks modes until one stops it. The error is that of opening or closing.
func (k *kernels) resume(ctx context.Context, gpu device.Found) error {
	unit, err := gpu.Open(ctx)
	if err != nil {
		return err
	}
	if k.offered == 0 {
		k.unchecked, k.offered, k.unavailable = unit.Modes(), len(unit.Modes()), unit.Skipped
	}
	for err == nil && len(k.unchecked) > 0 {
		mode := k.unchecked[0]
		k.unchecked = k.unchecked[1:]
		var fault *protocol.Skipped
		switch fault, err = unit.Check(ctx, mode); {
		case err != nil:
			k.remarks = append(k.remarks, protocol.Skipped{Mode: mode, Reason: err.Error(), Failed: true})
		case fault != nil:
			k.remarks = append(k.remarks, *fault)
		default:
			if k.passed = append(k.passed, mode); unit.Notes[mode] != "" {
				k.remarks = append(k.remarks, protocol.Skipped{Mode: mode, Reason: unit.Notes[mode]})
			}
		}
	}
	return unit.Close()
}

// byReason gives one finding for all the modes that share a reason and a log.
func byReason(check string, all []protocol.Skipped) (findings []Finding) {
	for all = slices.Clone(all); len(all) > 0; {
		first := all[0]
		var modes []mma.Mode
		all = slices.DeleteFunc(all, func(s protocol.Skipped) bool {
			same := s.Reason == first.Reason && s.Log == first.Log
			if same {
				modes = append(modes, s.Mode)
			}
			return same
		})
		f := Finding{Check: check, Status: Note, Detail: first.Reason}
		if first.Failed {
			f = explain(check, Failed, first.Reason)
		} else if strings.HasPrefix(first.Reason, "needs driver") {
			f.Remedy = "Update the NVIDIA driver to probe these too"
		}
		f.Detail, f.Log = f.Detail+":\n"+list(modes), first.Log
		findings = append(findings, f)
	}
	return findings
}

// list names modes, one instruction a line.
func list(modes []mma.Mode) string {
	var instructions, lines []string
	for _, m := range modes {
		formats := m.In.String() + "→" + m.Out.String()
		if i := slices.Index(instructions, m.Instruction); i >= 0 {
			lines[i] += ", " + formats
		} else {
			instructions, lines = append(instructions, m.Instruction), append(lines, m.String())
		}
	}
	return strings.Join(lines, "\n")
}
