package execunit

import (
	"fmt"
	"strconv"
	"time"
)

const (
	// timeoutVariable names the setting for units that need longer than defaultPatience.
	timeoutVariable = "TCPROBE_EXEC_TIMEOUT"
	// defaultPatience is how long a unit may take to start, and how late it may be with an answer.
	defaultPatience = 30 * time.Second

	firstRequest = 8       // vectors, while the unit's speed is unknown
	maxNumbers   = 1 << 19 // in one request
)

func parsePatience(setting string) (time.Duration, error) {
	if setting == "" {
		return defaultPatience, nil
	}
	text := setting
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	patience, err := time.ParseDuration(text)
	if err != nil || patience <= 0 || patience > 1000*time.Hour {
		return 0, fmt.Errorf("%s is %.40q: give a time such as 90s or 10m, up to 1000h", timeoutVariable, setting)
	}
	return patience, nil
}

// pace learns the speed of one mode, so that a slow unit gets small requests and a hang is still noticed soon.
type pace struct {
	perVector time.Duration // an upper bound, since it includes the fixed cost of a request
	overhead  time.Duration // the quickest answer so far
	vectors   int           // in the request that gave perVector
}

// size is the number of vectors to ask for: about a second's work, or more if each request has a high fixed cost.
// A vector has k numbers for a, with its scales.
func (p *pace) size(k int) int {
	if p.vectors == 0 {
		return firstRequest
	}
	return int(min(max(p.target()/p.perVector, 1), time.Duration(maxNumbers/(2*k+1))))
}

func (p *pace) target() time.Duration { return max(time.Second, 4*p.overhead) }

// allowance is the time that n vectors may take before the unit counts as late.
func (p *pace) allowance(n int) time.Duration {
	return 4 * max(p.overhead, time.Duration(n)*p.perVector)
}

func (p *pace) observe(n int, took time.Duration) {
	if p.vectors == 0 || took < p.overhead {
		p.overhead = took
	}
	// A short request that was quick is mostly fixed cost, and says less than the longer one before it.
	if n >= p.vectors || took > p.target() {
		p.vectors, p.perVector = n, max(took/time.Duration(n), 1)
	}
}
