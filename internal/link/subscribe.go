package link

import (
	"context"
	"errors"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
)

// errUnsubscribed is for a connection that was accepted and then came to nothing, which is worth another try at once.
var errUnsubscribed = errors.New("it took the connection, but no subscription")

// Subscribe adds subscriptions in the background. A failure ends the connection.
func (c *Conn) Subscribe(topics ...string) {
	go func() {
		if err := c.subscribe(c.life, false, topics); err != nil {
			c.end(err)
		}
	}()
}

// resumed reports whether a persistent session hands over a queue, which shows that its subscription is in place.
// Making it again could fail: mochi-mqtt answers 0x91 while a queued message with the same packet ID is in flight, and
// paho ends the connection for a code that MQTT 3.1.1 does not have.
func (c *Conn) resumed(connected mqtt.Token) bool {
	if !connected.(*mqtt.ConnectToken).SessionPresent() {
		return false
	}
	for limit := time.Now().Add(300 * time.Millisecond); len(c.Ready()) == 0 && time.Now().Before(limit); {
		time.Sleep(10 * time.Millisecond)
	}
	return len(c.Ready()) > 0
}

func (c *Conn) subscribe(ctx context.Context, queued bool, topics []string) error {
	if len(topics) == 0 {
		return nil
	}
	filters := map[string]byte{}
	for _, topic := range topics {
		if filters[topic] = 0; queued {
			filters[topic] = 1
		}
	}
	token := c.client.SubscribeMultiple(filters, nil)
	if err := c.await(ctx, token); err != nil {
		select { // paho tells why a connection ended only after it has failed the token
		case <-c.Lost():
			return c.Err()
		case <-time.After(100 * time.Millisecond):
			return err
		}
	}
	// A refused subscription is no error to paho.
	for _, granted := range token.(*mqtt.SubscribeToken).Result() {
		if granted > 2 {
			return ErrDenied
		}
	}
	return nil
}
