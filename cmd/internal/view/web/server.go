// Package web serves the read-only page of a lab, its health check and its metrics.
package web

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/store"
)

// Limits on what browsers can make the controller spend.
const (
	maxConnections = 256
	maxRendering   = 2           // pages at once; the others wait
	freshFor       = time.Second // the store is read at most this often
)

// Server is a listening web page.
type Server struct {
	// SecretFile holds the password. It is empty on loopback, where none is needed.
	SecretFile string

	store     *store.Store
	log       *slog.Logger
	listener  net.Listener
	secret    string
	rendering chan struct{}

	mu     sync.Mutex
	cached *lab.Lab
}

// Address completes HOST:PORT, :PORT or PORT. Without a host it means loopback.
func Address(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = "", text
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", fmt.Errorf("%.60q is not an address: write PORT or HOST:PORT, such as 127.0.0.1:8080", text)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port), nil
}

// Listen opens the port. Anywhere but on loopback it also reads the secret from the state folder, or makes one.
func Listen(address string, s *store.Store, log *slog.Logger) (*Server, error) {
	address, err := Address(address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the web page: %w: choose another address with --http", err)
	}
	server := &Server{store: s, log: log, listener: listener, rendering: make(chan struct{}, maxRendering)}
	if err := server.protect(filepath.Join(s.Dir, secretFile)); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return server, nil
}

// URL is the address of the page. It holds no secret.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/" }

// Serve answers requests until ctx ends, and then closes the port.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{
		Handler:     s.guard(s.routes()),
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: 2 * time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 32 << 10,
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(netutil.LimitListener(s.listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("the web page stopped: %w", err)
	}
	return nil
}

// lab returns a recent reading of the store, which callers share and must not change.
func (s *Server) lab(ctx context.Context) (*lab.Lab, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cached == nil || time.Since(s.cached.Now) > freshFor {
		l, err := lab.Load(ctx, s.store)
		if err != nil {
			return nil, err
		}
		s.cached = l
	}
	return s.cached, nil
}
