package agent

import (
	"context"
	"time"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// knock says hello on a connection of its own, and returns the controller's answer with the address that was reached.
// The answer is empty if none comes in time. With enter set, knock answers the challenge, and so enrols the key.
func (m membership) knock(ctx context.Context, hello protocol.Hello, enter bool, patience time.Duration) (protocol.Message, string, error) {
	options, self, session := m.dialling(), m.id(), link.RandomID(16)
	conn, err := link.Dial(ctx, options)
	if err != nil {
		return protocol.Message{}, "", err
	}
	say := func(message protocol.Message) error {
		message.To, message.Session = options.Controller, session
		packets, err := protocol.Seal(m.key(), message)
		conn.Send(protocol.Topics(options.Controller).Up(self), link.Now, packets...)
		return err
	}
	defer func() {
		if enter {
			_ = say(protocol.Message{Goodbye: &struct{}{}})
		}
		conn.Close(time.Second)
	}()
	greet := func() error {
		hello.Seq++
		return say(protocol.Message{Hello: &hello})
	}
	hello.Invitation, hello.Proof = m.token.Invitation(), m.token.Proof(self)
	limit := time.After(patience)
	for err = greet(); err == nil; {
		select {
		case <-ctx.Done():
			return protocol.Message{}, conn.URL, ctx.Err()
		case <-limit:
			return protocol.Message{}, conn.URL, nil
		case <-conn.Ready():
		}
		for _, p := range conn.Take(64) {
			switch answer, bad := protocol.Open(p.Data, options.Controller, self); {
			case bad != nil:
			case answer.RollCall != nil: // a controller has just come to an outside broker
				err = greet()
			case answer.Session != session:
			case answer.Challenge != nil && enter:
				hello.Nonce = answer.Challenge.Nonce
				err = greet()
			case answer.Challenge != nil, answer.Refusal != nil, answer.Sync != nil:
				return answer, conn.URL, nil
			}
		}
	}
	return protocol.Message{}, conn.URL, err
}
