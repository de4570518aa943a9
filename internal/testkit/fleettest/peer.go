package fleettest

import (
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// Peer plays an agent or a controller, one message at a time.
type Peer struct {
	Key  ed25519.PrivateKey
	ID   string
	Conn *link.Conn

	tb testing.TB
}

// NewPeer returns a peer with a new key and no connection.
func NewPeer(tb testing.TB) *Peer {
	public, key, err := ed25519.GenerateKey(nil)
	Check(err)
	return &Peer{Key: key, ID: protocol.ID(public), tb: tb}
}

// Dial connects with the peer's key, until the test ends.
func (p *Peer) Dial(o link.Options) error {
	o.Key = p.Key
	conn, err := link.Dial(p.tb.Context(), o)
	if err == nil {
		p.Conn = conn
		p.tb.Cleanup(func() { conn.Close(0) })
	}
	return err
}

// Send signs and publishes a message.
func (p *Peer) Send(topic string, m protocol.Message) {
	p.Conn.Send(topic, link.Now, Must(protocol.Seal(p.Key, m))...)
}

// Next returns the next message, which must be from the sender with this ID.
func (p *Peer) Next(from string) protocol.Message {
	p.tb.Helper()
	for limit := time.After(3 * time.Minute); ; {
		if packets := p.Conn.Take(1); len(packets) > 0 {
			return Must(protocol.Open(packets[0].Data, from, p.ID))
		}
		select {
		case <-p.Conn.Ready():
		case <-p.Conn.Lost():
			p.tb.Fatalf("lost the connection: %v", p.Conn.Err())
		case <-limit:
			p.tb.Fatal("gave up waiting for a message")
		}
	}
}
