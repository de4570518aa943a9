package fleettest

import (
	"context"
	"io"
	"math"
	"net"
	"sync"
	"testing"
)

// Cable passes connections on to a server, until it is cut.
type Cable struct {
	Address string

	mu    sync.Mutex
	life  context.Context
	cut   context.CancelFunc
	limit int64
}

// NewCable returns a cable to the server at an address.
func NewCable(tb testing.TB, server string) *Cable {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	c := &Cable{Address: listener.Addr().String(), cut: func() {}}
	c.Cut(math.MaxInt64)
	tb.Cleanup(func() {
		_ = listener.Close()
		c.Cut(0)
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go c.carry(client, server)
		}
	}()
	return c
}

// Cut breaks every connection. Each later one breaks once its client has sent so many bytes.
func (c *Cable) Cut(limit int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cut()
	c.life, c.cut = context.WithCancel(context.Background())
	c.limit = limit
}

func (c *Cable) carry(client net.Conn, address string) {
	defer client.Close()
	c.mu.Lock()
	life, end := context.WithCancel(c.life)
	limit := c.limit
	c.mu.Unlock()
	defer end()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	pass := func(to, from net.Conn, limit int64) {
		_, _ = io.CopyN(to, from, limit)
		end()
	}
	go pass(server, client, limit)
	go pass(client, server, math.MaxInt64)
	<-life.Done()
}
