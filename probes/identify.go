package probes

import (
	"context"
	"errors"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/feature"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/twin"
)

// MaxRecorded is the most products that the rows of one recording may have in all.
const MaxRecorded = infer.MaxRecorded

// Row is a dot product that some unit ran, with its result.
type Row struct {
	mma.ScaledVector
	D uint64
	// AnyNaN is set if the result was a NaN whose bits were not recorded.
	AnyNaN bool
}

// Identification is what a recording says of the unit that made it.
type Identification struct {
	// Result has the status [Consistent], or [Unexplained] if no twin gives every row. It has no fingerprint.
	Result Result
	// Misses lists, by index, the rows that the nearest twin gets wrong. Nearest is set if that is a known GPU's.
	Misses  []int
	Nearest *KnownOp

	recording *infer.Recording
}

// KnownOp names an instruction of a GPU in the catalogue of twins.
type KnownOp struct {
	GPU         string `json:"gpu"` // its ID
	Instruction string `json:"instruction"`
}

// Identify finds the twins that give every row of a recording, and states the features on which they all agree,
// if rows that the search did not see confirm them.
//
// op gives the formats, and its K is ignored: a row is taken for one instruction as long as the longest row. Each known
// GPU also runs the rows with its own instructions, padded or chained. Rows beyond [mma.MaxK] are compared with those,
// and then with the usual plans of libraries.
func Identify(ctx context.Context, op mma.Op, rows []Row) (Identification, error) {
	recorded := make([]infer.Row, len(rows))
	for i, row := range rows {
		recorded[i] = infer.Row(row)
	}
	rec, err := infer.ReadRecording(ctx, feature.Suite(), op, recorded)
	if err != nil || rec.Misses != nil {
		if r, ok := identifyCall(ctx, op, rows); ok {
			return Identification{Result: r}, nil
		}
	}
	if err != nil {
		return Identification{}, err
	}
	found := rec.Findings
	r := Result{Mode: found.Whole.Mode, Variant: found.Whole.Variant, Verification: Verification{Vectors: len(rows), Mismatches: len(rec.Misses)}}
	id := Identification{Misses: rec.Misses, Nearest: (*KnownOp)(rec.Nearest), recording: rec}
	if v := &r.Verification; rec.Misses == nil {
		v.Status, v.Reason = Consistent, "the twin gives every row of a recording, and no fresh vector was run"
		r.Features, r.Twin = published(found, feature.Read(found)), twinOf(found)
		for _, name := range rec.Fits {
			r.Fits = append(r.Fits, KnownOp(name))
		}
	} else {
		v.Status, v.Reason = Unexplained, "no twin gives every row of the recording"
		if !found.Complete {
			v.Reason = "the search ended before it found a twin that gives every row of the recording"
		}
		r.Features = unknownFeatures(v.Reason)
		if v.Counterexample = firstMiss(*twinOf(found), rows, rec.Misses); v.Counterexample != nil {
			r.Twin = twinOf(found)
		}
	}
	id.Result = r
	return id, nil
}

// firstMiss returns the first of some rows that one instruction of the nearest twin can run.
func firstMiss(m twin.Model, rows []Row, misses []int) *Counterexample {
	for _, i := range misses {
		if row := rows[i]; len(row.A) <= m.K() && !row.AnyNaN {
			d := m.DotScaled(row.ScaledVector)
			return &Counterexample{Twin: Bits(d), Evidence: evidenceOf(row.ScaledVector, row.D, "The nearest twin gives "+m.Out.Hex(d)+".")}
		}
	}
	return nil
}

// Settling returns vectors of the result's op that would settle what the recording leaves open, as far as the formats
// allow: those that [Probe] would send to the twin, and those on which the twins that fit differ.
func (id Identification) Settling(ctx context.Context) ([]mma.ScaledVector, error) {
	if id.recording == nil {
		return nil, errors.New("no vectors settle a library call: probe it, through exec: or from Python")
	}
	return infer.Settling(ctx, feature.Suite(), id.recording.Findings)
}
