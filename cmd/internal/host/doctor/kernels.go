package doctor

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/mma"
)

func checkKernels(ctx context.Context, gpu device.Found) (findings []Finding) {
	check := gpu.ID + " kernels"
	unit, err := gpu.Open(ctx)
	if err != nil {
		return []Finding{device.Explain(check, Failed, err.Error())}
	}
	ops := unit.Ops()
	passed, remarks, unchecked := checkEach(ctx, unit, ops)
	if passed != nil {
		detail := fmt.Sprintf("%d of %d passed their self-check:\n%s", len(passed), len(ops), list(passed))
		findings = append(findings, Finding{Check: check, Status: OK, Detail: detail})
	}
	findings = append(findings, byReason(check, remarks)...)
	if err := unit.Close(); err != nil {
		findings = append(findings, device.Explain(check, Failed, err.Error()))
	}
	if len(unchecked) > 0 {
		findings = append(findings, Finding{Check: check, Status: Note, Detail: "not checked, after these failures:\n" + list(unchecked)})
	}
	if len(ops) == 0 && len(unit.Skipped) > 0 {
		// The first kernel is the one that asks least.
		return append(findings, Finding{Check: check, Status: Note, Detail: "none can run here: even the oldest " + unit.Skipped[0].Reason})
	}
	return append(findings, byReason(check, unit.Skipped)...)
}

// checkEach checks modes until one shows that the device itself has failed.
func checkEach(ctx context.Context, unit *device.Unit, ops []mma.Op) (passed []mma.Op, remarks []device.Skipped, unchecked []mma.Op) {
	for i, op := range ops {
		switch fault, err := unit.Check(ctx, op); {
		case err != nil:
			return passed, append(remarks, device.Skipped{Op: op, Reason: err.Error(), Failed: true}), ops[i+1:]
		case fault != nil:
			remarks = append(remarks, *fault)
		default:
			if passed = append(passed, op); unit.Notes[op] != "" {
				remarks = append(remarks, device.Skipped{Op: op, Reason: unit.Notes[op]})
			}
		}
	}
	return passed, remarks, nil
}

// byReason gives one finding for all the modes that share a reason and a log.
func byReason(check string, all []device.Skipped) (findings []Finding) {
	for all = slices.Clone(all); len(all) > 0; {
		first := all[0]
		var modes []mma.Op
		all = slices.DeleteFunc(all, func(s device.Skipped) bool {
			same := s.Reason == first.Reason && s.Log == first.Log
			if same {
				modes = append(modes, s.Op)
			}
			return same
		})
		f := Finding{Check: check, Status: Note, Detail: first.Reason}
		if first.Failed {
			f = device.Explain(check, Failed, first.Reason)
		} else if strings.HasPrefix(first.Reason, "needs driver") {
			f.Remedy = "Update the NVIDIA driver to probe these too"
		}
		named := list(modes)
		if strings.HasPrefix(first.Reason, "needs compute capability") { // the formats of what a card lacks are of no use
			named = strings.Join(regexp.MustCompile(`(?m)^\S+`).FindAllString(named, -1), ", ")
		}
		f.Detail, f.Log = f.Detail+":\n"+named, first.Log
		findings = append(findings, f)
	}
	return findings
}

// list names modes, one instruction a line.
func list(modes []mma.Op) string {
	var instructions, lines []string
	for _, m := range modes {
		formats := m.Formats()
		if i := slices.Index(instructions, m.Instruction); i >= 0 {
			lines[i] += ", " + formats
		} else {
			instructions, lines = append(instructions, m.Instruction), append(lines, m.String())
		}
	}
	return strings.Join(lines, "\n")
}
