package controller

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// nextURL is the comma between two URLs. Any other may be part of a password.
var nextURL = regexp.MustCompile(`,\s*([a-z]+://)`)

// ParseBroker reads the URL of an outside broker, or those of a cluster's nodes with commas between them. They may hold
// a user name and a password, which are then those of every node. Its errors never quote the text.
func ParseBroker(text string) (protocol.Broker, error) {
	var b protocol.Broker
	for node := range strings.SplitSeq(nextURL.ReplaceAllString(text, "\x00$1"), "\x00") {
		address := ""
		if u, err := url.Parse(strings.TrimSpace(node)); err == nil {
			password, _ := u.User.Password()
			if u.User != nil && b.Username != "" && (b.Username != u.User.Username() || b.Password != password) {
				return protocol.Broker{}, errors.New("the nodes of a cluster share one user and password: give them in the first URL")
			} else if u.User != nil {
				b.Username, b.Password, u.User = u.User.Username(), password, nil
			}
			// An unescaped / ? or # in a password ends the host early, and would leave the rest of it in every log.
			if !strings.Contains(u.String(), "@") && !strings.Contains(u.Host, ",") {
				address = u.String()
			}
		}
		b.URLs = append(b.URLs, address)
	}
	if err := b.Validate(); err != nil {
		return protocol.Broker{}, fmt.Errorf("%w; USER:PASSWORD@ may come before the host, with any / ? # %% or @ in them percent-encoded", err)
	}
	return b, nil
}

// UseBroker makes a state use an outside broker from now on. If the URL is the one in use, credentials that b leaves
// out stay as they were. A broker that is in use is replaced only by one that answers.
func UseBroker(ctx context.Context, state string, b protocol.Broker) error {
	if err := checkOutside(b); err != nil {
		return err
	}
	s, err := store.Create(state)
	if err != nil {
		return err
	}
	defer s.Close()
	settings, err := s.Settings(ctx)
	if err != nil {
		return err
	}
	if old := settings.Outside; old != nil && slices.Equal(old.URLs, b.URLs) {
		if b = inherit(b, *old); reflect.DeepEqual(b, *old) {
			return nil
		}
	}
	if settings.Outside != nil || settings.Listen != "" {
		if lockfile.Held(filepath.Join(state, store.ServeLock)) {
			return errors.New(`"tcprobe serve" is running with other settings for the broker: leave out --broker, or stop it first`)
		}
		conn, err := link.Dial(ctx, link.Options{Broker: b})
		if err != nil {
			return fmt.Errorf("%w\nThe state keeps its earlier broker", err)
		}
		conn.Close(0)
	}
	settings.Outside = &b
	return s.SetSettings(ctx, settings)
}

func checkOutside(b protocol.Broker) error {
	if err := b.Validate(); err != nil {
		return err
	}
	for _, address := range b.URLs {
		scheme, _, _ := strings.Cut(address, ":")
		if len(b.CA)+len(b.Cert) > 0 && !slices.Contains([]string{"ssl", "mqtts", "wss"}, scheme) {
			return fmt.Errorf("certificates need TLS, which %s:// does not use: write mqtts:// or wss://", scheme)
		}
	}
	_, err := link.OutsideTLS(b)
	return err
}

// inherit fills in each kind of credential that b lacks.
func inherit(b, from protocol.Broker) protocol.Broker {
	if b.Username == "" {
		b.Username = from.Username
	}
	if b.Password == "" && b.Username == from.Username {
		b.Password = from.Password
	}
	if len(b.CA) == 0 {
		b.CA = from.CA
	}
	if len(b.Cert) == 0 {
		b.Cert, b.Key = from.Cert, from.Key
	}
	return b
}
