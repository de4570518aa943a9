package web

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

var (
	//go:embed site.html
	siteHTML string
	//go:embed site.css
	siteCSS string
	//go:embed live.js
	liveJS string
	//go:embed icon.svg
	icon string

	site = sync.OnceValue(func() *template.Template {
		return template.Must(template.New("").Funcs(template.FuncMap{"t": text.Line}).Parse(siteHTML))
	})
)

// view is what a page's handler makes, and what site.html shows.
type view struct {
	Tab     string // the part of the site that it belongs to
	Live    bool   // the browser keeps it up to date
	Page    page.Section
	Form    *form
	Actions []action

	Body   template.HTML // Page, laid out
	status int
}

// action is a link at the top of a page.
type action struct{ Text, URL string }

// mistake is a page that says what is wrong with a request.
func mistake(status int, err error) view {
	return view{status: status, Page: page.Titled(http.StatusText(status), page.Code(lines(err)))}
}

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	for path, handler := range map[string]func(*http.Request, *lab.Lab) (view, error){
		"/{$}": s.fleetPage, "/device": s.devicePage, "/compare": s.comparePage, "/jobs": s.jobsPage, "/job": s.jobPage,
	} {
		mux.Handle("GET "+path, s.withLab(func(w http.ResponseWriter, r *http.Request, l *lab.Lab) error {
			v, err := handler(r, l)
			if err != nil {
				return err
			}
			return render(w, r, v)
		}))
	}
	mux.Handle("GET /export", s.withLab(s.export))
	mux.Handle("GET /metrics", s.withLab(s.metrics))
	mux.HandleFunc("GET /healthz", s.health)
	for path, file := range map[string][2]string{
		"/site.css": {"text/css; charset=utf-8", page.CSS + siteCSS},
		"/live.js":  {"text/javascript; charset=utf-8", liveJS},
		"/icon.svg": {"image/svg+xml", icon},
	} {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) { send(w, r, file[0], []byte(file[1])) })
	}
	return mux
}

// withLab gives a handler its turn and a reading of the store.
func (s *Server) withLab(handler func(http.ResponseWriter, *http.Request, *lab.Lab) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case s.rendering <- struct{}{}:
			defer func() { <-s.rendering }()
		case <-r.Context().Done():
			return
		}
		l, err := s.lab(r.Context())
		if err == nil {
			err = handler(w, r, l)
		}
		if err != nil && r.Context().Err() == nil {
			s.log.Error("a web page failed", "path", r.URL.Path, "error", err)
			http.Error(w, "The page failed. The controller's log says why.", http.StatusInternalServerError)
		}
	})
}

// href gives relative addresses, so that the site also works under a proxy's path.
func href(l page.Link) string {
	switch {
	case l.EveryDevice:
		return "./?all=1"
	case l.Job != "":
		return "job?id=" + url.QueryEscape(l.Job)
	case l.Against != "":
		return "compare?" + url.Values{"x": {l.Device}, "y": {l.Against}}.Encode()
	case l.Device != "":
		return "device?name=" + url.QueryEscape(l.Device)
	}
	return ""
}

func render(w http.ResponseWriter, r *http.Request, v view) error {
	var body, whole bytes.Buffer
	if err := page.HTML(&body, v.Page, href); err != nil {
		return err
	}
	v.Body = template.HTML(body.String()) // html/template made it
	if err := site().Execute(&whole, v); err != nil {
		return err
	}
	const html = "text/html; charset=utf-8"
	if status := cmp.Or(v.status, http.StatusOK); status != http.StatusOK {
		w.Header().Set("Content-Type", html)
		w.WriteHeader(status)
		_, _ = whole.WriteTo(w) // a browser may leave at any time
		return nil
	}
	send(w, r, html, whole.Bytes())
	return nil
}

// send answers with content, or says that the browser already has it.
func send(w http.ResponseWriter, r *http.Request, kind string, content []byte) {
	sum := sha256.Sum256(content)
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum[:16]))
	w.Header().Set("Content-Type", kind)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}

func (s *Server) health(w http.ResponseWriter, r *http.Request) {
	switch err := s.store.Ping(r.Context()); {
	case errors.Is(err, store.ErrDamaged):
		http.Error(w, `the database is damaged: run "tcprobe doctor" on the controller`, http.StatusServiceUnavailable)
	case err != nil:
		http.Error(w, "the database cannot be read", http.StatusServiceUnavailable)
	case !s.store.Connected(r.Context()):
		http.Error(w, "the controller is not connected to its broker", http.StatusServiceUnavailable)
	default:
		_, _ = io.WriteString(w, "ok\n")
	}
}
