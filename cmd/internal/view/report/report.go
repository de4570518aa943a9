// Package report writes what package lab found: for a terminal, and as JSON, CSV, Markdown, LaTeX or HTML.
package report

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/probes"
)

// Exports lists the formats that a report has besides "text" and "json".
func Exports() []string { return []string{"csv", "markdown", "latex", "latex-table", "html"} }

// Report is one answer, which can be written in several formats.
type Report struct {
	page  func(*writer) page.Section
	json  func(*writer, io.Writer) error
	csv   func(*writer, *sheet)
	latex func(io.Writer) error // nil if there is no table of features
	// cited holds the devices of the table to cite, which only a report of features has.
	cited []*lab.Device

	// Unabridged gives each device of a large lab its own row in the website's grid.
	Unabridged bool
	// Full keeps text whole. Without it, text that would not fit a screen gives the answer and leaves out the rest.
	Full bool
	// Shell writes the commands that the website offers.
	Shell Shell
}

// medium is what a page is built for.
type medium int

const (
	plain    medium = iota // text or Markdown
	htmlFile               // one file, which must hold all that it links to
	website
)

// writer holds what one writing of a report shares.
type writer struct {
	ctx        context.Context
	medium     medium
	unabridged bool
	abridge    bool // it is text, and should fit a screen
	brief      bool // what is being built did not
	shell      Shell
	err        error // the first failure of a search of the catalogue
	matches    map[*probes.Result]*[]lab.Match
	anchors    map[string]string // from a device's address to its section, in an HTML file
}

func newWriter(ctx context.Context, m medium) *writer {
	return &writer{ctx: ctx, medium: m, matches: map[*probes.Result]*[]lab.Match{}, anchors: map[string]string{}}
}

// findKnown asks [lab.Known] once for each result of some devices. It asks in parallel, since each may search for witnesses.
func (w *writer) findKnown(devices ...*lab.Device) {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, d := range devices {
		for _, m := range d.Modes {
			if w.matches[m.Result] != nil {
				continue
			}
			matches := new([]lab.Match)
			w.matches[m.Result] = matches
			group.Go(func() (err error) {
				*matches, err = lab.Known(w.ctx, m.Result)
				return err
			})
		}
	}
	w.err = cmp.Or(w.err, group.Wait())
}

// known is [lab.Known], asked once for a result that many devices share.
func (w *writer) known(r *probes.Result) []lab.Match {
	if w.matches[r] == nil {
		w.findKnown(&lab.Device{Modes: []lab.Mode{{Result: r}}})
	}
	return *w.matches[r]
}

// anchor returns the name of a new section that some devices' links lead to.
func (w *writer) anchor(devices ...*lab.Device) string {
	sum := sha256.Sum256([]byte(devices[0].Address))
	name := fmt.Sprintf("device-%x", sum[:6])
	for _, d := range devices {
		w.anchors[d.Address] = "#" + name
	}
	return name
}

// Page returns the report as a page of the website.
func (r Report) Page(ctx context.Context) (page.Section, error) {
	w := newWriter(ctx, website)
	w.unabridged, w.shell = r.Unabridged, r.Shell
	return r.page(w), w.err
}

// Write writes the report as "text", "json" or one of [Exports].
func (r Report) Write(ctx context.Context, out io.Writer, format string) error {
	w, layout := newWriter(ctx, plain), page.Text
	switch format {
	case "text":
		w.abridge = !r.Full
	case "json":
		return errors.Join(r.json(w, out), w.err)
	case "csv":
		s := newSheet(out)
		r.csv(w, s)
		return errors.Join(s.close(), w.err)
	case "latex":
		if r.latex == nil {
			return errors.New("LaTeX is only for the table of features: use --format markdown, csv or html for this report")
		}
		return r.latex(out)
	case "latex-table":
		if r.cited == nil {
			return errors.New("latex-table is only for the features of devices that have results: use --format markdown, csv or html for this report")
		}
		return latexTable(out, r.cited)
	case "markdown":
		layout = page.Markdown
	case "html":
		w.medium = htmlFile
		layout = func(out io.Writer, s page.Section) error {
			return page.HTMLFile(out, s, func(l page.Link) string {
				if l.Against != "" {
					return ""
				}
				return w.anchors[l.Device]
			})
		}
	}
	s := r.page(w)
	if w.err != nil {
		return w.err
	}
	return layout(out, s)
}
