package protocol

import "errors"

// HoursAbility is the ability to follow [Directions]. A controller holds back the jobs of an agent that lacks it.
const HoursAbility = "hours"

// Directions goes with a [Sync], and holds until the next.
type Directions struct {
	Terms Terms `json:"terms,omitzero"`
	// Places lists the jobs with an AtMost that the agent may work on, for as long as its session lasts.
	Places []string `json:"places,omitempty"`
	// Address is the URL at which the controller wants its embedded broker to be reached.
	Address string `json:"address,omitempty"`
}

func (d *Directions) validate() error {
	if d == nil {
		return nil
	}
	return errors.Join(jobIDs(d.Places...), within(MaxReason, "a setting", d.Terms.Hours, d.Address))
}

// Terms says when the controller lets an agent work. The zero value is at any time.
type Terms struct {
	// Hours is weekly hours in the machine's own time zone, such as "Mon-Fri 19:00-07:00, Sat-Sun".
	Hours       string `json:"hours,omitempty"`
	PausedUntil int64  `json:"paused_until,omitempty"`
}

// Rest says why an agent may not work now. It is zero if the agent may.
type Rest struct {
	Reason string `json:"reason,omitempty"`
	Until  int64  `json:"until,omitempty"` // zero if no end is known
}

// checkupAbility is the ability to run a job that asks for a [Checkup].
const checkupAbility = "checkup"

// Checkup is what "tcprobe doctor" finds on an agent's machine.
type Checkup struct {
	Checks   []Check   `json:"checks"`
	Warnings []Warning `json:"warnings"` // the last that the agent logged, oldest first
}

// Check is the outcome of one check.
type Check struct {
	Check  string `json:"check"`
	Status string `json:"status"` // ok, note or failed
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
	Log    string `json:"log,omitempty"` // of a driver's compiler
}

// Warning is a line of an agent's log.
type Warning struct {
	Time int64  `json:"time"` // by the agent's own clock
	Text string `json:"text"`
}

// The limits of a checkup.
const (
	MaxChecks    = 500     // and as many warnings
	MaxCheckText = 8 << 10 // bytes in each of their texts
)

func (c *Checkup) validate() (err error) {
	if c == nil {
		return nil
	} else if max(len(c.Checks), len(c.Warnings)) > MaxChecks {
		return errors.New("a checkup has too many checks or warnings")
	}
	for _, check := range c.Checks {
		err = errors.Join(err, within(MaxCheckText, "a check", check.Check, check.Status, check.Detail, check.Remedy, check.Log))
	}
	for _, w := range c.Warnings {
		err = errors.Join(err, within(MaxCheckText, "a warning", w.Text))
	}
	return err
}
