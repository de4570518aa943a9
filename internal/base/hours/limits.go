package hours

import (
	"fmt"
	"time"
)

// Indefinitely is the end, in seconds since 1970, of a pause that only a person ends.
const Indefinitely = 1 << 40

// Limits is all that keeps a machine from working.
type Limits struct {
	// Given is the controller's hours, and Own the machine's. It works only in both.
	Given, Own  Week
	PausedUntil int64 // in seconds since 1970
}

// Allow reports whether the machine may work at a moment, in that moment's location.
func (l Limits) Allow(t time.Time) bool {
	return t.Unix() >= l.PausedUntil && l.Given.Holds(t) && l.Own.Holds(t)
}

// Rest says why the machine may not work now, and when it next may, if it ever does. The reason is empty if it may.
func (l Limits) Rest(now time.Time) (reason string, until time.Time) {
	switch {
	case l.Allow(now):
		return "", until
	case l.PausedUntil >= Indefinitely/2: // a clock's offset may have been taken from it
		return `it is paused until "tcprobe agents resume"`, until
	}
	until = time.Unix(max(now.Unix(), l.PausedUntil), 0).In(now.Location())
	// The only common hour may be one that summer time skips this week.
	for limit := until.AddDate(0, 0, 15); !l.Allow(until); until = until.Truncate(time.Minute).Add(time.Minute) {
		if until.After(limit) {
			return fmt.Sprintf("it never works, since its hours (%v) and those in its own settings (%v) have none in common", l.Given, l.Own), time.Time{}
		}
	}
	switch when := until.Format("Mon 2006-01-02 15:04 MST"); {
	case now.Unix() < l.PausedUntil:
		return "it is paused, and next works on " + when, until
	case !l.Given.Holds(now):
		return fmt.Sprintf("it is outside its hours (%v) until %s", l.Given, when), until
	default:
		return fmt.Sprintf("it is outside the hours in its own settings (%v) until %s", l.Own, when), until
	}
}
