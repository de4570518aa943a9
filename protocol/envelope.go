package protocol

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// envelope is a message as it travels. A job that needs an ability goes in a body of its own kind, which the first
// release ignores, and which a later one reads only if it has those abilities. So no agent takes it for another job.
type envelope struct {
	Message
	Demand *demand `json:"demand,omitempty"`
}

type demand struct {
	Needs []string        `json:"needs"`
	Job   cbor.RawMessage `json:"job"`
}

func encodeMessage(m Message) ([]byte, error) {
	if m.Job == nil || m.Job.Needs() == nil {
		return encoding.Marshal(m)
	}
	job, err := encoding.Marshal(m.Job)
	if err != nil {
		return nil, err
	}
	e := envelope{m, &demand{m.Job.Needs(), job}}
	e.Job = nil
	return encoding.Marshal(e)
}

func decodeMessage(data []byte, to string) (Message, error) {
	var e envelope
	err := decode(data, &e)
	switch {
	case e.Version > Version:
		return Message{}, fmt.Errorf("the message is of protocol version %d, and this tcprobe knows %d: upgrade it", e.Version, Version)
	case err != nil:
		return Message{}, fmt.Errorf("the message is malformed: %w", err)
	case e.Version != Version:
		return Message{}, errors.New("the message has no version")
	case e.To != to && (e.To != Everyone || e.RollCall == nil):
		return Message{}, errors.New("the message is addressed to someone else")
	}
	if err := e.openDemand(); err != nil {
		return Message{}, err
	}
	if err := e.validate(); err != nil {
		return Message{}, err
	}
	return e.Message, nil
}

func (e *envelope) openDemand() error {
	switch {
	case e.Demand == nil:
		return nil
	case e.Job != nil:
		return errBodies
	}
	if why := lacking(e.Demand.Needs, Abilities()); why != "" {
		return errors.New(why)
	}
	e.Job = new(Job)
	if err := decode(e.Demand.Job, e.Job); err != nil {
		return fmt.Errorf("the job is malformed: %w", err)
	}
	return nil
}
