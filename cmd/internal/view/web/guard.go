package web

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

// The secret lies alone in its file, so that Prometheus can read it. Its prefix is the version of that format.
const (
	secretFile   = "web-secret"
	secretPrefix = "tcpweb1_"
	secretLength = len(secretPrefix) + 26 // 128 random bits in base 32
)

// protect sets the secret, unless the server listens on loopback.
func (s *Server) protect(path string) error {
	if address, ok := s.listener.Addr().(*net.TCPAddr); ok && address.IP.IsLoopback() {
		return nil
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		data = []byte(secretPrefix + rand.Text() + "\n")
		err = atomicfile.Write(path, data, 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot keep the web page's secret: %w", err)
	}
	s.SecretFile, s.secret = path, strings.TrimSpace(string(data))
	if !strings.HasPrefix(s.secret, secretPrefix) || len(s.secret) < secretLength {
		return fmt.Errorf("%s is damaged, or from a newer tcprobe: delete it to get a new secret", path)
	}
	return nil
}

// guard admits a request that shows the secret or, where there is none, one that names this machine. A page from
// elsewhere can point its own host name at 127.0.0.1, but it cannot make a browser send another name.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; "+
			"img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "private, no-cache")
		switch {
		case s.secret == "" && !isLoopbackHost(r.Host):
			http.Error(w, "This page answers only to localhost and 127.0.0.1. Open "+s.URL(), http.StatusForbidden)
		case s.secret != "" && r.URL.Path != "/healthz" && !s.showsSecret(r):
			h.Set("WWW-Authenticate", `Basic realm="tcprobe", charset="UTF-8"`)
			http.Error(w, "The password is in the file "+secretFile+" of the controller's state folder. Any user name will do.",
				http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func isLoopbackHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost") || net.ParseIP(host).IsLoopback()
}

func (s *Server) showsSecret(r *http.Request) bool {
	_, shown, ok := r.BasicAuth()
	if !ok {
		shown, ok = strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	}
	return ok && subtle.ConstantTimeCompare([]byte(shown), []byte(s.secret)) == 1
}
