package device

import (
	"context"
	"errors"
	"strings"
)

// Status is the outcome of a check.
type Status string

// The outcomes.
const (
	OK     Status = "ok"
	Note   Status = "note" // worth knowing, but nothing is broken
	Failed Status = "failed"
)

// Finding is what one check found. A failure always has a remedy.
type Finding struct {
	Check  string `json:"check"` // what was looked at, in a word or two
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
	Log    string `json:"log,omitempty"` // of the driver's compiler

	card string // the PCI address of a card that this back end cannot reach, if that is what failed
}

// Explain makes a finding from a message of the devices, whose last sentence says what to do.
func Explain(check string, status Status, message string) Finding {
	if i := strings.LastIndex(message, ". "); i >= 0 {
		return Finding{Check: check, Status: status, Detail: message[:i], Remedy: message[i+2:]}
	}
	return Finding{Check: check, Status: status, Detail: message, Remedy: "Mend that cause, or report this output if you cannot"}
}

// explainDriver makes a finding from an error of find. To have no driver is no failure, since a controller needs none.
func explainDriver(check string, err error) Finding {
	if errors.Is(err, ErrNoGPU) {
		return Explain(check, Note, err.Error())
	}
	return Explain(check, Failed, err.Error())
}

// Diagnosis is the state of one back end's driver.
type Diagnosis struct {
	Findings []Finding
	Found    []Found // all of its devices
}

// Diagnose checks the driver of each back end that has one, and this user's access to it. It opens no device.
func Diagnose(ctx context.Context) (all []Diagnosis) {
	for _, b := range table {
		if b.diagnose != nil {
			found, err := spec{backend: b}.list(ctx)
			all = append(all, Diagnosis{b.diagnose(found, err), found})
		}
	}
	excuse(all)
	return all
}

// excuse turns into a note the failure to reach a card that another back end can probe.
func excuse(all []Diagnosis) {
	reached := map[string]string{}
	for _, d := range all {
		for _, f := range d.Found {
			if f.Aside == "" && f.PCI != "" {
				reached[strings.ToLower(f.PCI)] = f.ID
			}
		}
	}
	for _, d := range all {
		for i, f := range d.Findings {
			if id := reached[f.card]; id != "" {
				d.Findings[i] = Finding{Check: f.Check, Status: Note, Detail: f.Detail + ", so it is probed as " + id}
			}
		}
	}
}
