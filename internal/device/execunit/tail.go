package execunit

import (
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

const (
	tailBytes = 2000
	tailLines = 12
)

// tail keeps the end of a program's standard error.
type tail struct {
	mu   sync.Mutex
	last []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = append(t.last, p...)
	t.last = t.last[:copy(t.last, t.last[max(len(t.last)-tailBytes, 0):])]
	return len(p), nil
}

// quote returns the last lines, to follow an error message. It is empty if there are none.
func (t *tail) quote() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	lines := strings.FieldsFunc(string(t.last), func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) == 0 {
		return ""
	}
	return "\nIts standard error ended with:\n  " + text.Lines(strings.Join(lines[max(len(lines)-tailLines, 0):], "\n  "))
}
