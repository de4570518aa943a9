package probes

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Result is what the suite found out about one mode of a unit.
type Result struct {
	mma.Mode
	mma.Variant
	// Features has an entry for each name in [Features].
	Features     map[string]Feature `json:"features"`
	Verification Verification       `json:"verification"`
	Fingerprint  Fingerprint        `json:"fingerprint"`
	// Twin is the model that came closest. It stands for the unit only if Verification.Status is [Verified].
	Twin *twin.Model `json:"twin,omitempty"`
	// Paper holds the tests of Khattak and Mikaitis (HPEC 2025), run as a cross-check.
	Paper []PaperTest `json:"paper,omitempty"`
	// Batches counts the batches that were sent to the unit to find the features.
	Batches int `json:"batches"`
	// Notes are what a reader should also know, such as that the instruction is lowered.
	Notes []string `json:"notes,omitempty"`
	// Partial is what still holds of a unit that is [Unexplained] or [Unstable].
	Partial *Partial `json:"partial,omitempty"`
	// Fits lists the known GPUs that give every row of a recording, for a result that is [Consistent].
	Fits []KnownOp `json:"fits,omitempty"`
	// Call is set if the unit is a whole library call.
	Call *Call `json:"call,omitempty"`
}

// Op returns the mode with its variant.
func (r Result) Op() mma.Op { return mma.Op{Mode: r.Mode, Variant: r.Variant} }

// Partial is what can be said of a unit that no twin explains on every vector.
type Partial struct {
	// HoldsFor names the vectors for which Features hold, such as "finite operands".
	HoldsFor string `json:"holds_for"`
	// Vectors counts the fresh vectors of that kind that ran on the unit and on Twin, and Mismatches those on which
	// they differed. Both are zero if there is no twin.
	Vectors    int `json:"vectors"`
	Mismatches int `json:"mismatches"`
	// Features has an entry for each name in [Features].
	Features map[string]Feature `json:"features"`
	// Causes are the ways in which directed vectors showed the unit to leave the family of twins.
	Causes []Cause `json:"causes"`
	// Twin stands for the unit on those vectors only, so whoever runs it must say so. If it is nil, Features are
	// what directed vectors showed by themselves.
	Twin *twin.Model `json:"twin,omitempty"`
}

// Cause is one thing that a unit does and its twin does not, with the vectors that show it.
type Cause struct {
	Text     string     `json:"text"`
	Evidence []Evidence `json:"evidence"`
}

// Certainty says how far a feature is known.
type Certainty string

// The certainties. An Unknown or NotApplicable feature has a reason and no value.
const (
	Exact         Certainty = "exact"
	AtLeast       Certainty = "at_least"
	Unknown       Certainty = "unknown"
	NotApplicable Certainty = "not_applicable"
)

// Basis says what a feature's certainty rests on.
type Basis string

// The bases.
const (
	AllTwins   Basis = "all_twins"  // every twin with one rule that fits has this value, and so do the twin's neighbours
	Neighbours Basis = "neighbours" // every twin that is one rule away, and has another value, was refuted
	Directed   Basis = "directed"   // the feature's own vectors show it
	Recording  Basis = "recording"  // rows of a recording that the search did not see confirm it
)

// Feature is one finding.
type Feature struct {
	// Value is a bool, a whole number, a string, or nil. Read it with [Feature.Text] or [Feature.Int], since
	// decoders differ in the type that they give a number.
	Value     any       `json:"value"`
	Certainty Certainty `json:"certainty"`
	// Basis is empty for a feature that is Unknown, and in the results of older releases.
	Basis  Basis  `json:"basis,omitempty" wire:"remark"`
	Reason string `json:"reason,omitempty"`
	// Unconfirmed is set when verification was skipped or failed. If it failed, the certainty is Unknown, and
	// Suggested holds what the probes read, if anything.
	Unconfirmed bool       `json:"unconfirmed,omitempty"`
	Suggested   any        `json:"suggested,omitempty"`
	Evidence    []Evidence `json:"evidence,omitempty"`
}

// Text returns the value as text, such as "true", "-10" or "toward_zero". It is empty if there is no value.
func (f Feature) Text() string {
	if f.Value == nil {
		return ""
	}
	return fmt.Sprint(f.Value)
}

// Int returns the value if it is a whole number.
func (f Feature) Int() (int, bool) {
	n, err := strconv.Atoi(f.Text())
	return n, err == nil
}

// Evidence is a vector that the unit ran, and the bits that came back. Products of zeros at the end are left out.
type Evidence struct {
	A []Bits `json:"a"`
	B []Bits `json:"b"`
	C Bits   `json:"c"`
	D Bits   `json:"d"`
	// SA and SB are the block scales, if the mode has any.
	SA []Bits `json:"sa,omitempty"`
	SB []Bits `json:"sb,omitempty"`
	// Why says what the result shows.
	Why string `json:"why,omitempty"`
}

// Vector returns the evidence's inputs, without any scales.
func (e Evidence) Vector() mma.Vector {
	n := min(len(e.A), len(e.B))
	v := mma.Vector{A: make([]uint64, n), B: make([]uint64, n), C: uint64(e.C)}
	for i := range n {
		v.A[i], v.B[i] = uint64(e.A[i]), uint64(e.B[i])
	}
	return v
}

// ScaledVector returns the evidence's inputs.
func (e Evidence) ScaledVector() mma.ScaledVector {
	return mma.ScaledVector{Vector: e.Vector(), SA: patterns[uint64](e.SA), SB: patterns[uint64](e.SB)}
}

// patterns converts bit patterns. It returns nil for none.
func patterns[To, From ~uint64](from []From) (to []To) {
	for _, x := range from {
		to = append(to, To(x))
	}
	return to
}

// Bits is a bit pattern. JSON carries it as text, such as "0x3c00", since JSON numbers lose bits.
type Bits uint64

// MarshalJSON writes the pattern in hexadecimal.
func (b Bits) MarshalJSON() ([]byte, error) { return fmt.Appendf(nil, `"%#x"`, uint64(b)), nil }

// UnmarshalJSON reads a pattern in hexadecimal.
func (b *Bits) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) == nil && strings.HasPrefix(text, "0x") {
		if n, err := strconv.ParseUint(text[2:], 16, 64); err == nil {
			*b = Bits(n)
			return nil
		}
	}
	return fmt.Errorf(`%.40q is not a bit pattern: write one as "0x3c00"`, data)
}

// Status is the outcome of verification.
type Status string

// The outcomes.
const (
	Verified    Status = "verified"    // the twin gave the unit's bits on every vector
	Unexplained Status = "unexplained" // the unit repeats itself, but does arithmetic that the twin does not model
	Unstable    Status = "unstable"    // the unit gave two answers to one vector
	Skipped     Status = "skipped"     // no fresh vectors were asked for
	Consistent  Status = "consistent"  // the twin gives every row of a recording, and no fresh vector could be run
)

// Verification is the outcome of running fresh vectors on the unit and on its twin.
type Verification struct {
	Vectors    int    `json:"vectors"`
	Mismatches int    `json:"mismatches"`
	Status     Status `json:"status"`
	// Reason says in a sentence what a status other than Verified means for this unit.
	Reason string `json:"reason,omitempty"`
	// Seed generated the vectors. It is below 2^53, so JSON readers keep it whole.
	Seed           uint64          `json:"seed"`
	Counterexample *Counterexample `json:"counterexample,omitempty"`
}

// Counterexample is a vector, made as small as it could be, on which the unit and its twin disagree.
type Counterexample struct {
	Evidence
	Twin Bits `json:"twin"` // what the twin gives
	// Reruns counts the unit's answers when the vector was run again many times, commonest first.
	Reruns []Answer `json:"reruns,omitempty"`
}

// Answer is one result of a repeated vector.
type Answer struct {
	D     Bits `json:"d"`
	Count int  `json:"count"`
	// Places names the processors that gave a minority answer, such as "SM 17", if the unit can tell.
	Places []string `json:"places,omitempty"`
}

// Fingerprint is a hash of a unit's results on a fixed set of vectors. The set depends only on Version, the two
// formats and k, so fingerprints compare where those are equal.
type Fingerprint struct {
	Version int    `json:"version"`
	Vectors int    `json:"vectors"`
	Hash    string `json:"hash"`
	// AnyNaN is the hash with every NaN result counted as the same one.
	AnyNaN string `json:"hash_any_nan"`
}

// PaperTest is one test of the paper, with what it read on this unit.
type PaperTest struct {
	Name    string `json:"name"`
	Feature string `json:"feature"` // the feature that it reads
	// Reading is the feature's value by this test, as [Feature.Text] would write it. It is empty if the test was
	// not run, and Reason then names the assumption that does not hold.
	Reading  string     `json:"reading,omitempty"`
	Reason   string     `json:"reason,omitempty"`
	Evidence []Evidence `json:"evidence,omitempty"`
}
