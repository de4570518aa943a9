// Package notify tells systemd that a service is up, and keeps telling it. Outside systemd it does nothing.
package notify

import (
	"context"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Ready reports that the service has started, and returns at once. Until ctx ends it then feeds the watchdog, for as
// long as alive returns nil. alive should pass through the locks or loops that the service cannot work without:
// if it blocks or fails for the whole of WatchdogSec, systemd restarts the service.
func Ready(ctx context.Context, alive func(context.Context) error) {
	if sent, _ := daemon.SdNotify(false, daemon.SdNotifyReady); !sent {
		return
	}
	limit, _ := daemon.SdWatchdogEnabled(false)
	if limit == 0 {
		return
	}
	go func() {
		ticker := time.NewTicker(limit / 4)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
				return
			case <-ticker.C:
				if alive(ctx) == nil {
					_, _ = daemon.SdNotify(false, daemon.SdNotifyWatchdog)
				}
			}
		}
	}()
}
