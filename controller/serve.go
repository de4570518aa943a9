package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/tcprobe/tcprobe/controller/internal/broker"
	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// Config says how to serve. The state remembers Listen and Advertise, so empty ones mean "as before".
type Config struct {
	State string // a folder, which is made if it is missing
	// Listen is the HOST:PORT of the embedded broker. Setting it ends the use of an outside broker.
	// With nothing remembered, the broker listens on port 8883 of every interface.
	Listen string
	// Advertise is the HOST or HOST:PORT by which agents reach the embedded broker, if Listen does not imply it.
	// Agents that have enrolled are told of it, and change to it once it answers.
	Advertise string
	Log       *slog.Logger // nil logs nothing

	// Ready, if set, is called once, when tokens and jobs can be made. Alive, if set, is called from the main
	// loop many times a minute, for a watchdog. Neither may block.
	Ready, Alive func()
}

// Serve runs the broker, unless an outside one is in use, sends the jobs and collects the results.
// It returns nil when ctx ends.
func Serve(ctx context.Context, config Config) error {
	err := serve(ctx, config)
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

func serve(ctx context.Context, config Config) error {
	log := orDiscard(config.Log)
	for _, address := range []string{config.Listen, config.Advertise} {
		if _, _, err := splitAddress(address, 0); err != nil {
			return err
		}
	}
	s, err := store.Create(config.State)
	if err != nil {
		return err
	}
	defer s.Close()
	// A "run" or "collect" that is the courier gives way when it sees the first lock taken.
	for i, name := range []string{store.ServeLock, store.CourierLock} {
		release, err := lockfile.Acquire(ctx, filepath.Join(s.Dir, name), []time.Duration{2 * time.Second, time.Minute}[i])
		if errors.Is(err, lockfile.ErrHeld) {
			return fmt.Errorf("another tcprobe is serving %s: stop it, or choose another folder with --state", s.Dir)
		} else if err != nil {
			return err
		}
		defer release()
	}
	settings, err := s.Settings(ctx)
	if err != nil {
		return err
	}
	c, err := newCourier(ctx, s, log)
	if err != nil {
		return err
	}
	c.onTick = config.Alive
	var watching sync.WaitGroup
	defer watching.Wait()
	life, end := context.WithCancel(ctx)
	defer end()
	watching.Go(func() { c.watch(life) })
	if settings.Outside != nil && config.Listen == "" {
		if config.Advertise != "" {
			return errors.New(`--advertise is for the embedded broker: with an outside one, use "tcprobe invite --address URL"`)
		}
		c.broker = *settings.Outside
		log.Info("serving through an outside broker", "broker", c.broker.String(), "state", s.Dir)
		call(config.Ready)
		return c.run(ctx)
	}

	host, port, err := splitAddress(cmp.Or(config.Listen, settings.Listen), defaultPort)
	if err != nil {
		return err
	}
	embedded, err := broker.Start(ctx, s, c.key, host, port, log)
	if err != nil {
		return err
	}
	defer embedded.Stop()
	listen := net.JoinHostPort(host, strconv.Itoa(embedded.Port))
	if c.address, err = advertise(ctx, s, settings, listen, config.Advertise); err != nil {
		return err
	}
	if everyInterface(host) {
		host = "127.0.0.1"
	}
	c.broker = protocol.Broker{URLs: []string{embeddedURL(host, embedded.Port)}, Embedded: true}
	c.onRevoke = embedded.Disconnect
	c.onConnect = sync.OnceFunc(func() {
		log.Info(`serving; add a machine with "tcprobe invite"`, "listen", listen, "state", s.Dir)
		call(config.Ready)
	})
	return c.run(ctx)
}

// advertise stores the embedded broker's addresses, and returns the URL that enrolled agents should use, if one is advertised.
func advertise(ctx context.Context, s *store.Store, before store.Settings, listen, address string) (string, error) {
	now := store.Settings{Listen: listen, Advertise: cmp.Or(address, before.Advertise), Moved: before.Moved}
	if b, err := (Invitation{}).embedded(now); err != nil && address != "" {
		return "", err
	} else if err == nil && now.Advertise != "" {
		now.Address = b.URLs[0]
	}
	if now.Advertise != before.Advertise {
		now.Moved = time.Now().Unix()
	}
	return now.Address, s.SetSettings(ctx, now)
}
