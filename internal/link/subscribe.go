package link

import (
	"context"
	"errors"
	"fmt"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
)

// refused is the one code of failure that MQTT 3.1.1 has for a subscription.
const refused = 0x80

// errPutOff is for any other code. mochi-mqtt answers 0x91 while a queued message of the same packet ID is in flight.
var errPutOff = errors.New("it put off a subscription")

// errUnsubscribed is for a connection that was accepted and then came to nothing, which is worth another try at once:
// mochi-mqtt can end it while it clears away the one before.
var errUnsubscribed = errors.New("it took the connection, but no subscription")

// Subscribe adds subscriptions in the background. A failure ends the connection.
func (c *Conn) Subscribe(topics ...string) {
	go func() {
		if err := c.subscribe(c.life, false, topics); err != nil {
			c.end(err)
		}
	}()
}

func (c *Conn) subscribe(ctx context.Context, queued bool, topics []string) error {
	filters := map[string]byte{}
	for _, topic := range topics {
		if filters[topic] = 0; queued {
			filters[topic] = 1
		}
	}
	const attempts = 8
	for attempt := 1; len(filters) > 0 && attempt <= attempts; attempt++ {
		token := c.client.SubscribeMultiple(filters, nil)
		if err := c.await(ctx, token); err != nil {
			select { // paho tells why a connection ended only after it has failed the token
			case <-c.Lost():
				return c.Err()
			case <-time.After(100 * time.Millisecond):
				return err
			}
		}
		// A subscription that fails is no error to paho.
		for topic, code := range token.(*mqtt.SubscribeToken).Result() {
			switch {
			case code <= 2:
				delete(filters, topic)
			case code == refused:
				return ErrDenied
			case attempt == attempts:
				return fmt.Errorf("%w %d times, with the code %#x", errPutOff, attempts, code)
			}
		}
		if len(filters) > 0 {
			time.Sleep(time.Duration(attempt) * 20 * time.Millisecond)
		}
	}
	return nil
}
