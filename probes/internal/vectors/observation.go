package vectors

import (
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Observation is a vector that a unit ran, and its result.
type Observation struct {
	Case
	D uint64
}

// Observations pairs a batch with its results.
func Observations(batch Batch, results []uint64) []Observation {
	all := make([]Observation, len(results))
	for i, d := range results {
		all[i] = Observation{batch.Case(i), d}
	}
	return all
}

// Fits reports whether a model gives the unit's result.
func (o Observation) Fits(m twin.Model) bool { return m.Agrees(o.D, o.On(m)) }

// Mismatches returns the observations that a model gets wrong.
func Mismatches(m twin.Model, observations []Observation) (wrong []Observation) {
	for _, o := range observations {
		if !o.Fits(m) {
			wrong = append(wrong, o)
		}
	}
	return wrong
}

// Shown is an observation, with what it shows.
type Shown struct {
	Observation
	Why string
}

// Shows says what an observation shows.
func (o Observation) Shows(format string, args ...any) Shown {
	return Shown{o, fmt.Sprintf(format, args...)}
}

// DistinctNaNs returns one observation for each of the first two NaNs among the results.
func DistinctNaNs(out mma.Format, observations []Observation) (found []Observation) {
	for _, o := range observations {
		if out.Decode(o.D).Class == mma.NaN && (len(found) == 0 || len(found) == 1 && found[0].D != o.D) {
			found = append(found, o)
		}
	}
	return found
}
