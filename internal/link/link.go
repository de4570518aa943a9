// Package link is one MQTT connection that never blocks its user and promises nothing about delivery.
// When it is lost, the user dials a new one; paho's own reconnection and storage are not used.
package link

import (
	"context"
	"net"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

// ErrOversize ends a connection on which the broker sends a huge message.
var ErrOversize = packets.ErrPacketTooLarge

// Delivery says what the broker should do with a packet whose recipient is absent.
type Delivery int

// The kinds of delivery.
const (
	Now    Delivery = iota // drop it (QoS 0)
	Queue                  // queue it for a persistent session (QoS 1)
	Retain                 // keep it as the topic's retained message (QoS 1)
)

// Conn is a connection whose subscriptions are in place.
type Conn struct {
	// URL is the address that answered.
	URL string

	client  mqtt.Client
	socket  net.Conn
	in, out *queue
	life    context.Context
	end     context.CancelCauseFunc
}

// Ready yields a value when there may be packets to [Conn.Take].
func (c *Conn) Ready() <-chan struct{} { return c.in.ready }

// Take returns up to limit of the packets that have arrived, in order.
func (c *Conn) Take(limit int) []Packet { return c.in.take(limit) }

// Backlog counts the packets that have arrived and are not yet taken.
func (c *Conn) Backlog() int { return c.in.length() }

// Lost is closed when the connection has ended.
func (c *Conn) Lost() <-chan struct{} { return c.life.Done() }

// Err says why the connection ended.
func (c *Conn) Err() error { return context.Cause(c.life) }

// Send queues packets, which go out in order. It sends none, and returns false, if too much is queued already.
func (c *Conn) Send(topic string, delivery Delivery, data ...[]byte) bool {
	batch := make([]Packet, len(data))
	for i := range data {
		batch[i] = Packet{Topic: topic, Data: data[i], delivery: delivery}
	}
	return c.out.put(batch...)
}

func (c *Conn) write() {
	var last mqtt.Token
	for {
		select {
		case <-c.Lost():
			return
		case <-c.out.ready:
		}
		for _, p := range c.out.take(1) {
			if p.flushed == nil {
				last = c.client.Publish(p.Topic, byte(min(p.delivery, Queue)), p.delivery == Retain, p.Data)
				if err := last.Error(); err != nil {
					c.end(err)
				}
				continue
			}
			if last != nil {
				select {
				case <-last.Done():
				case <-c.Lost():
				}
			}
			close(p.flushed)
		}
	}
}

// Close waits up to patience for the queued packets to go out, and then ends the connection.
func (c *Conn) Close(patience time.Duration) {
	flushed := make(chan struct{})
	if c.out.put(Packet{flushed: flushed}) {
		select {
		case <-flushed:
			c.client.Disconnect(200)
		case <-c.Lost():
		case <-time.After(patience):
		}
	}
	c.end(net.ErrClosed)
	_ = c.socket.Close()
}
