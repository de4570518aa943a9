package clock

import (
	"testing"
	"time"
)

func TestAStopwatchMovesInSmallSteps(t *testing.T) {
	smallest := time.Hour
	for range 100 {
		var step time.Duration
		for elapsed := Stopwatch(); step == 0; {
			step = elapsed()
		}
		smallest = min(smallest, step)
	}
	if smallest < 0 || smallest >= 500*time.Microsecond {
		t.Errorf("its smallest step is %v", smallest)
	}
}
