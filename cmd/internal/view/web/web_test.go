package web

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/store"
)

func check[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func listen(s *store.Store) *Server { return check(Listen("0", s, slog.New(slog.DiscardHandler))) }

// start serves until the test ends, and returns the site's address.
func start(t *testing.T, server *Server) string {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- server.Serve(ctx) }()
	t.Cleanup(func() {
		cancel()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	return server.URL()
}

type reply struct {
	status int
	header http.Header
	body   string
}

func get(t *testing.T, address string, changes ...func(*http.Request)) reply {
	t.Helper()
	request := check(http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil))
	for _, change := range changes {
		change(request)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{response.StatusCode, response.Header, string(check(io.ReadAll(response.Body)))}
}

func TestPages(t *testing.T) {
	site, hostile := start(t, listen(labtest.Store(t))), url.QueryEscape(labtest.Hostile)
	for _, c := range []struct {
		path   string
		status int
		has    string
	}{
		{"", 200, "Which devices give the same bits"},
		{"device?name=lab-3", 200, "10 that fp32 has, but the sum lacks"},
		{"device?name=lab-6", 200, "Waiting"},
		{"device?name=" + hostile, 200, "Counterexample"},
		{"device?name=x" + hostile, 404, "lab-3/cuda:0"},
		{"compare?x=lab-1&y=lab-3", 200, `class="bits"`},
		{"compare?x=lab-1&y=" + hostile, 200, "no verified twin"},
		{"compare?x=lab-1&y=lab-3&in=" + hostile, 400, "bf16"},
		{"jobs", 200, "room=B12"},
		{"job?id=" + labtest.VectorJob, 200, "The answers differ on 1 of 2 vectors"},
		{"job?id=" + hostile, 404, "tcprobe jobs"},
		{"export?format=latex&device=lab-3", 200, `\begin{longtable}`},
		{"export?format=html", 200, "<style>"},
		{"export?format=pdf", 400, "csv, markdown"},
		{"export?format=csv&device=nobody", 404, "lab-3/cuda:0"},
		{"metrics", 200, `tcprobe_findings{kind="drift",simulated="false"} 1`},
		{"metrics", 200, `tcprobe_devices{simulated="false",status="failed"} 2`},
		{"metrics", 200, `tcprobe_findings{kind="outlier",simulated="true"} 0`},
		{store.File, 404, ""},
	} {
		r := get(t, site+c.path)
		if r.status != c.status || !strings.Contains(r.body, c.has) {
			t.Errorf("/%s: status %d, want %d and %q in:\n%.2000s", c.path, r.status, c.status, c.has, r.body)
		}
		plain := strings.HasPrefix(r.header.Get("Content-Type"), "text/plain") && r.header.Get("X-Content-Type-Options") == "nosniff"
		if strings.Contains(r.body, "<img src=x") && !plain || strings.ContainsAny(r.body, "\x1b\u202e") {
			t.Errorf("/%s obeys a name", c.path)
		}
		if !strings.Contains(r.header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("/%s may load things from elsewhere", c.path)
		}
	}
	if err := labtest.Conforms(t, []byte(get(t, site+"export?format=json").body)); err != nil {
		t.Error(err)
	}
	if r := get(t, site, func(r *http.Request) { r.Method = http.MethodPost }); r.status != http.StatusMethodNotAllowed {
		t.Errorf("POST: status %d", r.status)
	}
	tag := get(t, site).header.Get("ETag")
	if r := get(t, site, func(r *http.Request) { r.Header.Set("If-None-Match", tag) }); r.status != http.StatusNotModified {
		t.Errorf("an unchanged page: status %d", r.status)
	}
}

func TestHealth(t *testing.T) {
	s := labtest.Empty(t)
	site := start(t, listen(s))
	expect := func(status int, has string) {
		t.Helper()
		if r := get(t, site+"healthz"); r.status != status || !strings.Contains(r.body, has) {
			t.Errorf("status %d, %q; want %d, %q", r.status, r.body, status, has)
		}
	}
	expect(http.StatusServiceUnavailable, "broker")
	defer check(lockfile.Acquire(t.Context(), filepath.Join(s.Dir, store.CourierLock), 0))()
	check(0, s.SetConnected(t.Context(), true))
	expect(http.StatusOK, "ok")
	check(0, s.Close())
	expect(http.StatusServiceUnavailable, "database")
}

func TestLoopbackAnswersOnlyToItsOwnNames(t *testing.T) {
	site := start(t, listen(labtest.Empty(t)))
	for host, want := range map[string]int{
		"localhost:1": 200, "LOCALHOST.": 200, "[::1]:1": 200, "127.0.0.1": 200, "lab.example": 403, "localhost.example": 403, "127.0.0.1.example": 403,
	} {
		if r := get(t, site, func(r *http.Request) { r.Host = host }); r.status != want { // only the header changes
			t.Errorf("%s: status %d, want %d", host, r.status, want)
		}
	}
}

// everywhere is a listener on loopback that says it is on every interface.
type everywhere struct{ net.Listener }

func (everywhere) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero} }

func TestElsewhereNeedsTheSecret(t *testing.T) {
	s := labtest.Empty(t)
	server, path := listen(s), filepath.Join(s.Dir, secretFile)
	site := server.URL()
	server.listener = everywhere{server.listener}
	check(0, server.protect(path))
	start(t, server)
	secret := strings.TrimSpace(string(check(os.ReadFile(path))))
	if mode := check(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the secret has mode %v", mode)
	}
	for _, page := range []string{"", "jobs", "metrics", "export?format=csv"} {
		for shown, want := range map[string]int{"": 401, secret[:len(secret)-1]: 401, secret: 200} {
			basic := get(t, site+page, func(r *http.Request) { r.SetBasicAuth("anyone", shown) })
			bearer := get(t, site+page, func(r *http.Request) { r.Header.Set("Authorization", "Bearer "+shown) })
			if basic.status != want || bearer.status != want || strings.Contains(basic.body, secret) {
				t.Errorf("/%s with %d characters: status %d and %d, want %d", page, len(shown), basic.status, bearer.status, want)
			}
		}
	}
	if get(t, site).status != http.StatusUnauthorized || get(t, site+"healthz").status == http.StatusUnauthorized {
		t.Error("only /healthz is open to all")
	}

	again := &Server{listener: server.listener}
	for content, want := range map[string]string{"tcpweb1_ABCDEFGHIJKLMNOPQRSTUVWXYZ\r\n": "<nil>", "": "delete it", "tcpweb1_": "delete it"} {
		check(0, os.WriteFile(path, []byte(content), 0o600))
		if err := again.protect(path); !strings.Contains(fmt.Sprint(err), want) || again.secret != strings.TrimSpace(content) {
			t.Errorf("a file with %q: %v", content, err)
		}
	}
}

func TestAddress(t *testing.T) {
	for in, want := range map[string]string{"80": "127.0.0.1:80", ":80": "127.0.0.1:80", "[::]:80": "[::]:80", "lab": "", "70000": "", "": ""} {
		if got, err := Address(in); got != want || (err != nil) != (want == "") {
			t.Errorf("Address(%q) = %q, %v; want %q", in, got, err, want)
		}
	}
}
