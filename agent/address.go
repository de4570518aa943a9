package agent

import (
	"context"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// relocation is the way to an address that the controller has given, and that has not answered yet.
type relocation struct {
	url    string
	trying bool
	due    time.Time
	wait   time.Duration
}

// learnAddress keeps the controller's address, beside the one that has just worked. Those of the token stay too.
func (a *agent) learnAddress(url string) {
	if url == "" || !a.identity.token.Broker.Embedded || (protocol.Broker{URLs: []string{url}}).Validate() != nil {
		return
	}
	if url != a.relocation.url {
		a.relocation = relocation{url: url}
	}
	if addresses := slices.Compact([]string{url, a.session.conn.URL}); !slices.Equal(addresses, a.identity.Addresses) {
		a.identity.Addresses = addresses
		a.stored(save(a.path(identityFile), a.identity))
	}
}

// relocate tries the controller's new address in the background, and changes to it once the controller answers there.
func (a *agent) relocate(ctx context.Context) {
	r := &a.relocation
	if r.url == "" || r.trying || a.session == nil || a.session.conn.URL == r.url || time.Now().Before(r.due) {
		return
	}
	url, options := r.url, a.identity.dialling()
	r.trying, options.Broker.URLs = true, []string{url}
	a.background.Go(func() {
		conn, err := link.Dial(ctx, options)
		if err == nil {
			conn.Close(0)
		}
		a.post(ctx, func() error {
			if url != r.url || ctx.Err() != nil {
				return nil
			}
			r.trying, r.wait = false, min(max(2*r.wait, time.Second), 15*time.Minute)
			if r.due = time.Now().Add(r.wait); err != nil {
				a.warn("the controller's new address does not answer, so the agent keeps the old one", "error", err)
				return nil
			}
			a.Log.Info("changing to the controller's new address", "broker", url)
			a.status.Broker = url
			a.hangUp()
			return nil
		})
	})
}
