package report

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// SchemaVersion is the version of docs/report.schema.json. It rises only if a field goes or changes its meaning.
const SchemaVersion = 1

// marshal encodes v, indented to stand at a depth. It escapes each character that a terminal could obey.
func marshal(v any, depth int) ([]byte, error) {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	e.SetIndent(string(bytes.Repeat([]byte("  "), depth)), "  ")
	if err := e.Encode(v); err != nil {
		return nil, err
	}
	data := bytes.TrimSuffix(b.Bytes(), []byte("\n"))
	safe := make([]byte, 0, len(data))
	for _, r := range string(data) {
		switch s := string(r); {
		case r < 0x7f:
			safe = append(safe, byte(r))
		case text.Line(s) == s:
			safe = append(safe, s...)
		default:
			safe = fmt.Appendf(safe, `\u%04x`, r)
		}
	}
	return safe, nil
}

func writeJSON(out io.Writer, v any) error {
	data, err := marshal(v, 0)
	if err == nil {
		_, err = out.Write(append(data, '\n'))
	}
	return err
}

// nameJSON is how every document names a device.
type nameJSON struct {
	Device    string `json:"device"`
	Simulated bool   `json:"simulated"`
	Imported  bool   `json:"imported"`
}

func nameOf(d *lab.Device) nameJSON { return nameJSON{d.Address, d.Simulated, d.Imported} }

// identityJSON is a device without its modes.
type identityJSON struct {
	Address string `json:"device"`
	protocol.Device
	Agent    string             `json:"agent"`
	Labels   map[string]string  `json:"labels,omitempty"`
	Imported bool               `json:"imported"`
	Status   lab.Status         `json:"status"`
	Reason   string             `json:"reason,omitempty"`
	Group    string             `json:"group,omitempty"`
	Skipped  []protocol.Skipped `json:"skipped,omitempty"`
	LeftOut  []protocol.LeftOut `json:"left_out,omitempty"`
}

// resultJSON is the part of a mode that devices share.
type resultJSON struct {
	*probes.Result
	Verification verificationJSON `json:"verification"`
	SameAs       []matchJSON      `json:"same_as"`
}

type verificationJSON struct {
	probes.Verification
	Seed uint64 `json:"seed,omitempty"` // a result without its evidence has none
}

type matchJSON struct {
	GPU         string     `json:"gpu"`
	Instruction string     `json:"instruction"`
	Basis       twin.Basis `json:"basis"`
	Source      string     `json:"source"`
	AnyNaN      bool       `json:"any_nan,omitempty"`
	Note        string     `json:"note,omitempty"`
	Driver      string     `json:"driver,omitempty"`
}

// runJSON is the part of a mode that is the device's own.
type runJSON struct {
	Time    time.Time `json:"time"`
	Driver  string    `json:"driver,omitempty"`
	Version string    `json:"version"`
	Class   string    `json:"class,omitempty"`
}

type findingJSON struct {
	Kind lab.Kind `json:"kind"`
	nameJSON
	Modes []mma.Op `json:"modes"`
	Text  string   `json:"text"`
}

func findingsJSON(findings []lab.Finding) []findingJSON {
	list := []findingJSON{}
	for _, f := range findings {
		list = append(list, findingJSON{f.Kind, nameOf(f.Device), f.Modes, f.Text})
	}
	return list
}

type classJSON struct {
	mma.Op
	Class       string             `json:"class"`
	Simulated   bool               `json:"simulated"`
	Fingerprint probes.Fingerprint `json:"fingerprint"`
	Devices     []string           `json:"devices"`
}

func classesJSON(l *lab.Lab) []classJSON {
	list := []classJSON{}
	for _, p := range l.Modes {
		for _, c := range p.Classes {
			class := classJSON{p.Op, c.Name(), c.First.Simulated, c.Fingerprint, nil}
			for _, d := range c.Devices {
				class.Devices = append(class.Devices, d.Address)
			}
			list = append(list, class)
		}
	}
	return list
}

// stream writes a JSON document in pieces, so that a large one never lies in memory whole.
type stream struct {
	*bufio.Writer
	err error
}

// newStream starts a document, as far as the opening of its main list.
func newStream(out io.Writer, list string) *stream {
	s := &stream{Writer: bufio.NewWriterSize(out, 1<<16)}
	s.put(fmt.Sprintf("{\n  \"schema_version\": %d,\n  %q: [", SchemaVersion, list))
	return s
}

func (s *stream) finish(pieces ...string) error {
	s.put(pieces...)
	return errors.Join(s.err, s.Flush())
}

func (s *stream) put(pieces ...string) {
	for _, p := range pieces {
		_, _ = s.WriteString(p) // Flush returns the error
	}
}

func (s *stream) encode(v any, depth int) string {
	data, err := marshal(v, depth)
	s.err = errors.Join(s.err, err)
	return string(data)
}

// fields encodes a struct without its braces.
func (s *stream) fields(v any, depth int) string {
	object := s.encode(v, depth)
	if s.err != nil {
		return ""
	}
	return object[1 : len(object)-2*depth-2]
}

// devicesJSON writes devices, and the classes of a fleet if that is not nil. It encodes a result once, however many
// devices share it.
func (w *writer) devicesJSON(out io.Writer, devices []*lab.Device, findings []lab.Finding, fleet *lab.Lab) error {
	w.findKnown(devices...)
	s := newStream(out, "devices")
	results, runs := map[*probes.Result]string{}, map[runJSON]string{}
	for i, d := range devices {
		id := identityJSON{d.Address, d.Device, d.Agent, d.Labels, d.Imported, d.Status, d.Reason, "", d.Skipped, d.LeftOut}
		if d.Group != nil {
			id.Group = d.Group.Name
		}
		s.put(comma(i), "\n    {", s.fields(id, 2), ",\n      \"modes\": [")
		for j, m := range d.Modes {
			result, ok := results[m.Result]
			if !ok {
				if result = s.fields(w.resultJSON(m.Result), 4); !d.Full {
					results[m.Result] = result
				}
			}
			run := runJSON{m.Run.Time.UTC(), m.Run.Device.Driver, m.Run.Version, ""}
			if m.Class != nil {
				run.Class = m.Class.Name()
			}
			if runs[run] == "" {
				runs[run] = s.fields(run, 4)
			}
			s.put(comma(j), "\n        {", result, ",", runs[run], "\n        }")
		}
		if s.put("\n      ]"); len(d.Speeds) > 0 {
			s.put(",", s.fields(speedsOf(d, false), 2))
		}
		s.put("\n    }")
	}
	s.put("\n  ],\n")
	if fleet != nil {
		s.put("  \"classes\": ", s.encode(classesJSON(fleet), 1), ",\n")
		s.put("  \"attention\": ", s.encode(ItemsJSON(fleet.AttentionWith(findings)...), 1), ",\n")
	}
	return s.finish("  \"findings\": ", s.encode(findingsJSON(findings), 1), "\n}\n")
}

func comma(i int) string {
	if i == 0 {
		return ""
	}
	return ","
}

func (w *writer) resultJSON(r *probes.Result) resultJSON {
	result := resultJSON{r, verificationJSON{r.Verification, r.Verification.Seed}, []matchJSON{}}
	for _, m := range w.known(r) {
		result.SameAs = append(result.SameAs, matchJSON{m.GPU, m.Mode.Instruction, m.Basis, m.Source, m.AnyNaN, m.Note, m.Driver})
	}
	return result
}
