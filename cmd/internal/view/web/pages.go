package web

import (
	"errors"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func lines(err error) []string { return strings.Split(err.Error(), "\n") }

func (s *Server) fleetPage(r *http.Request, l *lab.Lab) (view, error) {
	fleet := report.Fleet(l)
	fleet.Unabridged, fleet.Shell = r.FormValue("all") != "", report.Shell(s.store.Dir)
	p, err := fleet.Page(r.Context())
	return view{Tab: "fleet", Live: true, Page: p, Actions: append(downloads("", l.Devices...), action{"CSV of what needs attention", "export?format=csv&attention=1"})}, err
}

func (s *Server) jobsPage(_ *http.Request, l *lab.Lab) (view, error) {
	return view{Tab: "jobs", Live: true, Page: report.JobsPage(l)}, nil
}

func (s *Server) jobPage(r *http.Request, l *lab.Lab) (view, error) {
	answers, err := l.Answers(r.Context(), s.store, r.FormValue("id"))
	if err != nil {
		return mistake(http.StatusNotFound, err), nil
	}
	p, err := report.Job(answers).Page(r.Context())
	return view{Tab: "jobs", Live: !answers.Job.Finished(), Page: p}, err
}

func (s *Server) devicePage(r *http.Request, l *lab.Lab) (view, error) {
	d, err := l.One(r.FormValue("name"))
	if err != nil {
		return mistake(http.StatusNotFound, err), nil
	}
	if d, err = d.Complete(r.Context(), s.store); err != nil {
		return view{}, err
	}
	p, err := report.Devices(l, []*lab.Device{d}, true).Page(r.Context())
	compare := action{"Compare with…", "compare?x=" + url.QueryEscape(d.Address)}
	return view{Tab: "fleet", Page: p, Actions: append([]action{compare}, downloads(d.Address, d)...)}, err
}

// form is the choice of two devices and their formats.
type form struct{ Fields []field }

type field struct {
	Name, Label, Chosen string
	Options             []option
}

type option struct{ Value, Text string }

func compareForm(r *http.Request, l *lab.Lab) *form {
	devices, formats := []option{{"", "Choose a device"}}, []option{{"", "any"}}
	for _, d := range l.Devices {
		if d.Group != nil {
			devices = append(devices, option{d.Address, d.Marked(d.Address + ": " + d.Name)})
		}
	}
	for _, g := range twin.Catalogue() {
		devices = append(devices, option{"sim:" + g.ID, "sim:" + g.ID + ": " + g.Name + " (simulated)"})
	}
	for _, f := range mma.Formats() {
		formats = append(formats, option{f.String(), f.String()})
	}
	inputs := slices.Clone(formats)
	for _, name := range []string{"e4m3xe5m2", "mxfp8", "mxfp4", "nvfp4"} {
		inputs = append(inputs, option{name, name})
	}
	return &form{[]field{
		{"x", "This device", r.FormValue("x"), devices}, {"y", "Against", r.FormValue("y"), devices},
		{"in", "Input", r.FormValue("in"), inputs}, {"out", "Output", r.FormValue("out"), formats},
	}}
}

func (s *Server) comparePage(r *http.Request, l *lab.Lab) (view, error) {
	v := view{Tab: "compare", Form: compareForm(r, l)}
	if r.FormValue("x") == "" || r.FormValue("y") == "" {
		v.Page = page.Titled("Compare two devices", page.Para{Text: "See the features that differ, the smallest dot product " +
			"that tells the two apart, and how each adds it, bit by bit."})
		return v, nil
	}
	filter, errIn := mma.OpFilter{}, error(nil)
	if in := r.FormValue("in"); in != "" {
		filter, errIn = mma.ParseInputs(in)
	}
	filter.Instruction = r.FormValue("instruction")
	x, errX := l.Source(r.FormValue("x"))
	y, errY := l.Source(r.FormValue("y"))
	err := errors.Join(errX, errY, errIn, filter.Out.UnmarshalText([]byte(r.FormValue("out"))))
	var c *lab.Comparison
	if err == nil {
		c, err = lab.Compare(r.Context(), x, y, filter)
	}
	if err != nil {
		v.status, v.Page = http.StatusBadRequest, page.Titled("These cannot be compared", page.Code(lines(err)))
		return v, nil
	}
	state, _ := filepath.Abs(s.store.Dir) // if that fails, the commands name no folder
	v.Page, err = report.Diff(c, state).Page(r.Context())
	return v, err
}

type export struct{ format, label, extension, kind string }

var exports = []export{
	{"json", "JSON", "json", "application/json"},
	{"csv", "CSV", "csv", "text/csv; charset=utf-8"},
	{"markdown", "Markdown", "md", "text/markdown; charset=utf-8"},
	{"latex", "LaTeX", "tex", "application/x-tex"},
	{"html", "HTML", "html", "text/html; charset=utf-8"},
}

// downloads offers the exports of one device, or of the lab, which has these devices.
func downloads(device string, devices ...*lab.Device) []action {
	var actions []action
	for _, e := range exports {
		query := url.Values{"format": {e.format}}
		if device != "" {
			query.Set("device", device)
		}
		actions = append(actions, action{e.label, "export?" + query.Encode()})
		if e.format == "csv" && slices.ContainsFunc(devices, func(d *lab.Device) bool { return len(d.Speeds) > 0 }) {
			query.Set("speed", "1")
			actions = append(actions, action{"CSV of speeds", "export?" + query.Encode()})
		}
	}
	return actions
}

func (s *Server) export(w http.ResponseWriter, r *http.Request, l *lab.Lab) error {
	i := slices.IndexFunc(exports, func(e export) bool { return e.format == r.FormValue("format") })
	if i < 0 {
		return render(w, r, mistake(http.StatusBadRequest, errors.New("format must be json, csv, markdown, latex or html")))
	}
	content, devices := report.Fleet(l), l.Devices
	if name := r.FormValue("device"); name != "" {
		d, err := l.One(name)
		if err != nil {
			return render(w, r, mistake(http.StatusNotFound, err))
		}
		if d, err = d.Complete(r.Context(), s.store); err != nil {
			return err
		}
		devices = []*lab.Device{d}
		content = report.Devices(l, devices, false)
	}
	if r.FormValue("speed") != "" {
		content = report.Speed(devices, true)
	} else if r.FormValue("attention") != "" {
		content = report.Check(l.Devices, l.Attention(lab.DefaultSince), "all that needs attention", true)
	}
	w.Header().Set("Content-Type", exports[i].kind)
	w.Header().Set("Content-Disposition", `attachment; filename="tcprobe-report.`+exports[i].extension+`"`)
	if err := content.Write(r.Context(), w, exports[i].format); err != nil {
		s.log.Warn("an export was cut short", "error", err)
		panic(http.ErrAbortHandler) // so that no browser saves half a file as a whole one
	}
	return nil
}
