package protocol

import "github.com/tcprobe/tcprobe/mma"

// Message is the payload of a signed packet. It has at most one body; a body of an unknown kind leaves it with none.
// Times are seconds since 1970 by the controller's clock.
type Message struct {
	Version int    `json:"v"`
	To      string `json:"to"` // the recipient's [ID], or [Everyone]
	// Session names one connection of an agent, which draws it at random. Answers carry the session that they answer.
	Session string `json:"session,omitempty"`

	// From an agent.
	Hello   *Hello    `json:"hello,omitempty"`
	Result  *Result   `json:"result,omitempty"`
	Goodbye *struct{} `json:"goodbye,omitempty"` // the session has ended

	// From the controller.
	RollCall  *struct{}  `json:"roll_call,omitempty"` // asks for a Hello
	Challenge *Challenge `json:"challenge,omitempty"`
	Refusal   *Refusal   `json:"refusal,omitempty"`
	Sync      *Sync      `json:"sync,omitempty"`
	Job       *Job       `json:"job,omitempty"`
	Receipt   *Receipt   `json:"receipt,omitempty"`

	// From either.
	Part *Part `json:"part,omitempty"`

	// These are no bodies, and go with a Sync.
	Lacks      *Lacks      `json:"lacks,omitempty"`
	Directions *Directions `json:"directions,omitempty"`
}

// Hello is an agent's whole state. The agent sends it on each change and as a heartbeat, and repeats it until a
// [Sync] answers.
type Hello struct {
	Seq   uint32 `json:"seq"`             // rises with each Hello of a session
	Nonce []byte `json:"nonce,omitempty"` // from the latest Challenge
	// Previous is the last session of the same process that was answered, and so is known to have ended.
	Previous string `json:"previous,omitempty"`

	Invitation string `json:"invitation,omitempty"` // as in the token
	Proof      []byte `json:"proof,omitempty"`      // from [Token.Proof]
	Origin     *Proxy `json:"origin,omitempty"`     // set if the agent's state was copied from another machine

	Name    string            `json:"name"`
	Host    string            `json:"host"`
	OS      string            `json:"os"`
	Version string            `json:"version"`
	Labels  map[string]string `json:"labels,omitempty"`
	Devices []Device          `json:"devices,omitempty"`
	Jobs    []Progress        `json:"jobs,omitempty"`
	Problem string            `json:"problem,omitempty"` // a fault of the machine, such as a full disk
	// Abilities is the [Abilities] of the agent's release.
	Abilities []string `json:"abilities,omitempty"`
	Time      int64    `json:"time,omitempty"` // by the agent's own clock

	// Delivered and Revoked are for a controller that has gone back to a backup. Delivered lists results that it has
	// signed for, and is sent after each Challenge until a Sync lacks none. Revoked says that it revoked this key.
	Delivered []Delivered `json:"delivered,omitempty"`
	Revoked   bool        `json:"revoked,omitempty"`

	// Terms is those that the agent has heard, and OwnHours the hours in its own settings. Rest follows from both.
	Terms    Terms  `json:"terms,omitzero"`
	OwnHours string `json:"own_hours,omitempty"`
	Rest     Rest   `json:"rest,omitzero"`
	// UTCOffset is that of the machine's time zone now, in seconds east.
	UTCOffset int    `json:"utc_offset,omitempty"`
	Broker    string `json:"broker,omitempty"` // the address that the agent has connected to
}

// Delivered names a result of which the agent has kept a copy.
type Delivered struct {
	Job    string `json:"job"`
	Device string `json:"device"`
}

// Lacks is the part of a Hello's Delivered that the agent should send again.
type Lacks struct {
	Results []Delivered `json:"results"`
}

// Proxy shows that an agent once held the key of another.
type Proxy struct {
	Key       []byte `json:"key"`
	Signature []byte `json:"signature"`
}

// State is how far a job has come on one agent.
type State string

// The states that an agent reports.
const (
	Accepted State = "accepted" // on the agent's disk
	Busy     State = "busy"     // someone else is using the GPU
	Held     State = "held"     // it waits for the agent's hours, the end of a pause, or a place
	Running  State = "running"
	Sending  State = "sending" // every result is in the outbox
	Failed   State = "failed"  // the job cannot run
)

// Progress is the state of a job that an agent holds.
type Progress struct {
	Job    string `json:"job"`
	State  State  `json:"state"`
	Reason string `json:"reason,omitempty"`
	// Trigger is set if the agent started the job by itself.
	Trigger Trigger `json:"trigger,omitempty"`
}

// AutoPrefix starts the ID of each job that an agent makes for itself, and of no other.
const AutoPrefix = "auto-"

// Trigger says why an agent probed by itself.
type Trigger string

// The triggers.
const (
	OnEnrolment Trigger = "enrolment"
	OnChange    Trigger = "change" // of a device or its driver
)

// Challenge answers the Hello of a session that the controller does not know. A Hello that returns the nonce cannot
// be a replay.
type Challenge struct {
	Nonce []byte `json:"nonce"`
	Time  int64  `json:"time"`
}

// Refusal turns a session away.
type Refusal struct {
	Reason string `json:"reason"`
	// Copy is set if another machine is using the same key. The agent must then make a new one.
	Copy bool `json:"copy,omitempty"`
	// Revoked is set if the key will never be let in again.
	Revoked bool `json:"revoked,omitempty"`
}

// Sync answers a Hello. The receipt for each result that arrived before that Hello was sent before the Sync.
// One with no session answers nothing: it lies at [Topics.Waiting], and only its Want counts.
type Sync struct {
	Seq  uint32   `json:"seq"`
	Time int64    `json:"time"`
	Name string   `json:"name"`           // the agent's name, made unique
	Want []string `json:"want,omitempty"` // jobs that wait for the agent, and that it does not hold
	Drop []string `json:"drop,omitempty"` // jobs that it holds, and should not run
}

// Job asks for a run of the suite, or of a user's vectors. It can name no program and no file.
type Job struct {
	ID      string     `json:"id"`
	Created int64      `json:"created"`
	Expires int64      `json:"expires"`
	GPUs    []string   `json:"gpus,omitempty"` // patterns for [Device.Matches]; none means every device
	Filter  mma.Filter `json:"filter"`
	Verify  int        `json:"verify"`
	Now     bool       `json:"now,omitempty"` // do not wait for a busy GPU
	Vectors *Vectors   `json:"vectors,omitempty"`

	// InB, Scale and ScaleBlock complete the filter. See [Job.OpFilter].
	InB        mma.Format `json:"in_b,omitempty"`
	Scale      mma.Scale  `json:"scale,omitempty"`
	ScaleBlock int        `json:"scale_block,omitempty"`
	// AllModes asks for every mode that the filter selects, and not only the telling ones.
	AllModes bool `json:"all_modes,omitempty"`
	// Bench, if set, asks for the speed of the modes.
	Bench *Bench `json:"bench,omitempty"`
	// AtMost, if set, limits how many machines work on the job at once. See [Directions].
	AtMost int `json:"at_most,omitempty"`
	// Checkup asks for a [Checkup] of the machine, and for nothing else.
	Checkup bool `json:"checkup,omitempty"`
}

// OpFilter returns the job's whole filter.
func (j Job) OpFilter() mma.OpFilter {
	return mma.OpFilter{Filter: j.Filter, InB: j.InB, Scale: j.Scale, ScaleBlock: j.ScaleBlock}
}

// SetFilter sets the job's whole filter.
func (j *Job) SetFilter(f mma.OpFilter) {
	j.Filter, j.InB, j.Scale, j.ScaleBlock = f.Filter, f.InB, f.Scale, f.ScaleBlock
}

// Result carries the outcome of a job on one device.
type Result struct {
	Job     string   `json:"job"`
	Device  string   `json:"device"`
	Devices []string `json:"devices"` // every device that the job runs on
	Trigger Trigger  `json:"trigger,omitempty"`
	// Missing says why a device that the agent should have had is not among those.
	Missing string `json:"missing,omitempty"`
	// Inherited is set if the result was made under the identity in the agent's Hello.Origin.
	Inherited bool   `json:"inherited,omitempty"`
	Data      []byte `json:"data"` // from [EncodeResult]
	// Checkup, in place of Data, answers a job that asks for one.
	Checkup *Checkup `json:"checkup,omitempty"`
}

// Receipt says that a result is on the controller's disk, or never will be.
type Receipt struct {
	Job     string `json:"job"`
	Device  string `json:"device"`
	Digest  []byte `json:"digest"` // SHA-256 of the result's data
	Refused string `json:"refused,omitempty"`
}

// Part is a piece of an encoded Message that is too large for one packet.
type Part struct {
	Digest []byte `json:"digest"` // SHA-256 of the whole
	Index  int    `json:"index"`
	Count  int    `json:"count"`
	Data   []byte `json:"data"`
}
