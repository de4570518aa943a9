package protocol

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"regexp"
)

// Everyone is the recipient of a roll call.
const Everyone = "all"

// ID returns the identifier of the agent or controller that holds a key: 32 hexadecimal digits.
func ID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:16])
}

// word is the form of every identifier that goes into a topic or a file name.
var word = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{0,63}$`)

// Topics names the topics of the controller whose [ID] it is. Each method also takes the wildcard "+".
type Topics string

// Up carries everything that an agent sends.
func (t Topics) Up(agent string) string { return "tcprobe/" + string(t) + "/up/" + agent }

// Down carries what the controller sends to a connected agent.
func (t Topics) Down(agent string) string { return t.Job(agent, "now") }

// Job is where an outside broker retains a job for an absent agent.
func (t Topics) Job(agent, job string) string {
	return "tcprobe/" + string(t) + "/down/" + agent + "/" + job
}

// Waiting is where an outside broker retains the list of those jobs, since some brokers give a retained message only
// to a subscriber who names its topic.
func (t Topics) Waiting(agent string) string { return t.Job(agent, "waiting") }

// All carries the roll call.
func (t Topics) All() string { return "tcprobe/" + string(t) + "/" + Everyone }
