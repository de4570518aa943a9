package direct

import (
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Cause is something that a unit does and no plain twin does.
type Cause struct {
	Text     string
	Evidence []vectors.Shown
	// Explains lists the kinds of vector on which it makes a twin fail.
	Explains []domain.Kind
}

func cause(text string, evidence ...vectors.Shown) []Cause {
	return []Cause{{Text: text, Evidence: evidence}}
}
