package lab

import (
	"fmt"
	"time"

	"github.com/tcprobe/tcprobe/internal/store"
)

// staleAfter is the age at which a result no longer says much about a machine that people keep updating.
const staleAfter = 180 * 24 * time.Hour

// outdated says why a result may no longer describe its device, or is empty. Such a result is still shown, but is no
// finding and makes none of another.
func (d *Device) outdated(m Mode, now time.Time) string {
	switch age := now.Sub(d.when(m.Run)); {
	case d.stale != "":
		return d.stale
	case m.Run.Device.Driver != d.Driver:
		return fmt.Sprintf("%v was last probed under driver %s, and the driver is now %s", m.Op(), m.Run.Device.Driver, d.Driver)
	case m.Run.Misdated() || age < -store.ClockSlack:
		return fmt.Sprintf("its result is dated %s by a clock that was ahead, so its age is unknown", d.when(m.Run).UTC().Format(time.DateOnly))
	case age > staleAfter:
		return fmt.Sprintf("%v was last probed %d days ago", m.Op(), age/(24*time.Hour))
	}
	return ""
}

// when dates a run by the controller's clock, unless it came from a file that may have lain about for long.
func (d *Device) when(run *store.Run) time.Time {
	if d.Imported {
		return run.Time
	}
	return run.Stored
}
