package feature

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// possible lists the values that something has in the models that agree with the unit.
func possible[T comparable](s *reader, of func(twin.Model) T) (values []T) {
	for _, m := range s.Twins {
		if x := of(m); !slices.Contains(values, x) {
			values = append(values, x)
		}
	}
	return values
}

// ruled is [possible] for something in the models' stages.
func ruled[T comparable](s *reader, of func(shape.Stages) T) []T {
	return possible(s, func(m twin.Model) T { return of(shape.StagesOf(m)) })
}

// rival is the twin with one feature changed.
type rival struct {
	// base is what was changed: the twin, or a plainer form of it.
	base, model twin.Model
	name        string // completes "With …, d would be"
}

// rival returns the twin with changed rules.
func (s *reader) rival(change func(shape.Stages), format string, args ...any) rival {
	rules := shape.StagesOf(s.Twin)
	change(rules)
	return rival{s.Twin, s.Twin.WithRules(*rules.Rules), fmt.Sprintf(format, args...)}
}

// against returns results that refute the rivals: the plainest of a feature's own if there is one, and otherwise
// the plainest of all.
func (s *reader) against(rivals ...rival) (found []vectors.Shown) {
	own := slices.Clone(s.own)
	slices.SortStableFunc(own, func(x, y vectors.Observation) int {
		return vectors.Weight(s.Op, x.Vector) - vectors.Weight(s.Op, y.Vector)
	})
	var chosen []vectors.Observation
	for _, r := range rivals {
		if r.model.Equal(r.base) || r.model.Validate() != nil || r.base.Validate() != nil {
			continue
		}
		refutes := func(o vectors.Observation) bool {
			return !o.Fits(r.model) && o.Fits(s.Twin) && o.Fits(r.base)
		}
		at := slices.IndexFunc(chosen, refutes)
		for _, pool := range [][]vectors.Observation{own, s.Observations} {
			if at < 0 {
				if i := slices.IndexFunc(pool, refutes); i >= 0 {
					at, chosen, found = len(chosen), append(chosen, pool[i]), append(found, pool[i].Shows(""))
				}
			}
		}
		if at < 0 {
			s.unrefuted = true
		}
		if at >= 0 {
			sentence := fmt.Sprintf(" With %s, d would be %s.", r.name, s.Op.Out.Hex(chosen[at].On(r.model)))
			found[at].Why = strings.TrimSpace(found[at].Why + sentence)
		}
	}
	return found
}

// inStages returns a row's value for something in a twin's stages.
func inStages(of func(shape.Stages) any) func(twin.Model) any {
	return func(m twin.Model) any { return of(shape.StagesOf(m)) }
}

// of makes a rival one of another base.
func (r rival) of(base twin.Model) rival { return rival{base, r.model, r.name} }

// nilIfZero is the value of a rule that a twin may lack.
func nilIfZero[T comparable](x T) any {
	if x == *new(T) {
		return nil
	}
	return x
}
