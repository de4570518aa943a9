package lab

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/probes"
)

// Permuted says in a clause that a verified twin is a known one with its products in other places, as when a driver or
// a kernel hands them to the unit in another order. It is empty if that is not so.
func Permuted(ctx context.Context, r *probes.Result) string {
	t, verified := verifiedTwin(r)
	if !verified || !repeatable(r) {
		return ""
	}
	var gpus []string
	var instruction string
	var found []int
	for _, g := range catalogue() {
		for _, e := range g.All() {
			if !sameVectors(e, r) || found != nil && e.Mode.Instruction != instruction {
				continue
			}
			m := e.Model
			var positions []int
			if m.Order, positions = m.Order.Permuted(t.Order); m.Order.Equal(e.Model.Order) || m.Validate() != nil {
				continue
			}
			if same, _ := sameFingerprint(ctx, m, r); same && (found == nil || slices.Equal(positions, found)) && witnessOf(t, m) == nil {
				gpus, instruction, found = append(gpus, g.Name), e.Mode.Instruction, positions
				break
			}
		}
	}
	if found == nil {
		return ""
	}
	stored := "k"
	if r.Sparse != 0 {
		stored = "the stored products"
	}
	return fmt.Sprintf("it gives the bits of %s of the %s with %s permuted, in the order %s, as when a driver or a kernel places the products otherwise",
		instruction, strings.Join(gpus, ", "), stored, runsOf(found))
}

// runsOf writes positions as "0-3, 8-11, 4".
func runsOf(positions []int) string {
	var runs []string
	for len(positions) > 0 {
		n := 1
		for n < len(positions) && positions[n] == positions[0]+n {
			n++
		}
		run := strconv.Itoa(positions[0])
		if n > 1 {
			run += "-" + strconv.Itoa(positions[n-1])
		}
		runs, positions = append(runs, run), positions[n:]
	}
	return strings.Join(runs, ", ")
}
