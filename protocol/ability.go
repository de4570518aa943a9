package protocol

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// mixedInputs is the ability to run a mode whose a and b have different formats.
const mixedInputs = "mixed_inputs"

// Abilities lists what this release can be asked for, and the first could not. An agent's [Hello] carries it.
func Abilities() []string { return slices.Clone(abilities()) }

var abilities = sync.OnceValue(func() []string {
	abilities := []string{mixedInputs, HoursAbility, checkupAbility, benchAbility, eachModeAbility}
	for _, f := range mma.Formats() {
		if !classic(f) && !slices.Contains(abilities, formatAbility(f)) {
			abilities = append(abilities, formatAbility(f))
		}
	}
	for s := mma.Scale(1); s.Valid(); s++ {
		abilities = append(abilities, s.String())
	}
	return abilities
})

// formatAbility is the format's name, or one name for P3109's signed formats of each width, so that a hello stays short.
func formatAbility(f mma.Format) string {
	if f.Common() {
		return f.String()
	}
	return fmt.Sprint("binary", f.Bits())
}

// Needs lists the abilities without which an agent would refuse the job, or take it for another.
func (j Job) Needs() (needs []string) {
	need := func(ability string, needed bool) {
		if needed && !slices.Contains(needs, ability) {
			needs = append(needs, ability)
		}
	}
	for _, f := range []mma.Format{j.Filter.In, j.InB, j.Filter.Out} {
		need(formatAbility(f), !classic(f))
	}
	need(benchAbility, j.Bench != nil)
	need(eachModeAbility, j.Bench != nil && j.Bench.EachMode)
	need(checkupAbility, j.Checkup)
	need(mixedInputs, j.InB != 0)
	need(j.Scale.String(), j.Scale != 0)
	need(mma.UE8M0.String(), j.Scale == 0 && j.ScaleBlock != 0) // any release that has scales has these
	return needs
}

// Unable says why an agent with these abilities cannot be given the job. It is empty if the agent can.
func (j Job) Unable(abilities []string) string { return lacking(j.Needs(), abilities) }

func lacking(needs, abilities []string) string {
	lacks := slices.DeleteFunc(slices.Clone(needs), func(need string) bool { return slices.Contains(abilities, need) })
	if len(lacks) == 0 {
		return ""
	}
	return fmt.Sprintf("the job needs %.200s, which the agent's release of tcprobe lacks: upgrade the agent", strings.Join(lacks, " and "))
}
