package protocol

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// firstRelease holds all that the first release can read: the fields of each struct, and the values of each kind of
// word. That release drops any other field, and refuses a whole device for any other word. Never add to this.
var firstRelease = map[reflect.Type][]string{
	reflect.TypeFor[mma.Mode]():              strings.Fields("Instruction In Out K"),
	reflect.TypeFor[Dots]():                  strings.Fields("Mode D"),
	reflect.TypeFor[Skipped]():               strings.Fields("Mode Reason Failed Log"),
	reflect.TypeFor[probes.Result]():         strings.Fields("Mode Features Verification Fingerprint Twin Paper Batches Notes"),
	reflect.TypeFor[probes.Feature]():        strings.Fields("Value Certainty Reason Unconfirmed Suggested Evidence"),
	reflect.TypeFor[probes.Evidence]():       strings.Fields("A B C D Why"),
	reflect.TypeFor[probes.Verification]():   strings.Fields("Vectors Mismatches Status Reason Seed Counterexample"),
	reflect.TypeFor[probes.Counterexample](): strings.Fields("Evidence Twin Reruns"),
	reflect.TypeFor[probes.Answer]():         strings.Fields("D Count Places"),
	reflect.TypeFor[probes.Fingerprint]():    strings.Fields("Version Vectors Hash AnyNaN"),
	reflect.TypeFor[probes.PaperTest]():      strings.Fields("Name Feature Reading Reason Evidence"),
	reflect.TypeFor[twin.Model](): strings.Fields(`In Out Order Exact ExtraBits Alignment NormaliseProducts Floor Rounding ResultBits
		Join WideSums FlushInputs FlushC FlushResults Overflow Zero FromZero NaN`),

	reflect.TypeFor[mma.Format]():       strings.Fields("fp64 fp32 tf32 fp16 bf16 e4m3 e5m2 e3m2 e2m3 e2m1"),
	reflect.TypeFor[mma.Rounding]():     strings.Fields("toward_zero nearest_even nearest_away up down"),
	reflect.TypeFor[probes.Status]():    strings.Fields("verified unexplained unstable skipped"),
	reflect.TypeFor[probes.Certainty](): strings.Fields("exact at_least unknown not_applicable"),
	reflect.TypeFor[twin.Flush]():       strings.Fields("before_rounding after_rounding if_subnormal"),
	reflect.TypeFor[twin.Overflow]():    strings.Fields("infinity ieee largest_finite"),
	reflect.TypeFor[twin.ZeroSign]():    strings.Fields("positive underflow_keeps_sign ieee"),
}

// classic reports whether the first release has every field that is set in v, and every word that they hold.
func classic(v any) bool { return classicValue(reflect.ValueOf(v)) }

func classicValue(v reflect.Value) bool {
	if !v.IsValid() || v.IsZero() {
		return true
	}
	if m, isTwin := reflect.TypeAssert[twin.Model](v); isTwin && !m.Classic() {
		return false // its words may be old ones, and still make a twin that older releases refuse
	}
	known, listed := firstRelease[v.Type()]
	switch v.Kind() {
	case reflect.Pointer:
		return classicValue(v.Elem())
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && !value.IsZero() && (!slices.Contains(known, field.Name) || !classicValue(value)) {
				return false
			}
		}
	case reflect.Slice, reflect.Map:
		if v.Type().Elem().Kind() != reflect.Struct {
			return true // bit patterns, or free text
		}
		for _, element := range v.Seq2() {
			if !classicValue(element) {
				return false
			}
		}
	default:
		return !listed || slices.Contains(known, fmt.Sprint(v.Interface()))
	}
	return true
}

// What the first release is told in place of what it cannot read. Later readers know these by their exact words.
const (
	standInReason = "it ran, but only a newer tcprobe can read the result: upgrade this one"
	standInNote   = "a newer tcprobe can say more of this mode: upgrade this one"
)

// standIn tells the first release all that it can truly take of a result, so that it does not go on showing an older
// one. That is a failed verification, or else that the mode has a result. Of a call, or a mode that is not plain, it is nothing.
func standIn(w *lists[any], m probes.Result) {
	if !classic(m.Mode) || !m.Op().Plain() || m.Call != nil {
		return
	}
	if m.Partial, m.Notes = nil, append(slices.Clone(m.Notes), standInNote); !classic(m.Twin) {
		m.Twin = nil
	}
	if status := m.Verification.Status; (status == probes.Unexplained || status == probes.Unstable) && classic(m) {
		w.Modes = append(w.Modes, m)
	} else {
		w.Skipped = append(w.Skipped, Skipped{Mode: m.Mode, Reason: standInReason})
	}
}
