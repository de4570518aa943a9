package service

import (
	"golang.org/x/sys/windows"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
)

// lowerPriority has the agent give way to the person at the desk. Its workers inherit the class, which is one of the two
// that Windows passes on to a child.
func lowerPriority() {
	_ = windows.SetPriorityClass(windows.CurrentProcess(), windows.BELOW_NORMAL_PRIORITY_CLASS) // the checkup shows a failure
}

func checkPriority() []doctor.Finding {
	if class, _ := windows.GetPriorityClass(windows.CurrentProcess()); class != windows.BELOW_NORMAL_PRIORITY_CLASS && class != windows.IDLE_PRIORITY_CLASS {
		return []doctor.Finding{{Check: "priority", Status: doctor.Note, Detail: "not low, so the agent's work may slow the person at the desk"}}
	}
	return []doctor.Finding{{Check: "priority", Status: doctor.OK, Detail: "below normal"}}
}
