// Package settings reads and writes the agent's settings file.
package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// FileName is the usual name of the settings file.
const FileName = "agent.toml"

const (
	version = 1
	maxSize = 64 << 10
)

// Settings is what an administrator may choose. The zero value holds the defaults.
type Settings struct {
	Name     string
	Labels   map[string]string
	Devices  []string
	LogLevel slog.Level
	Hours    string // as package hours writes them
}

// Override returns s with the name, devices and hours of other, where it has them, and with its labels added.
// A label with an empty value is taken away.
func (s Settings) Override(other Settings) Settings {
	if other.Name != "" {
		s.Name = other.Name
	}
	if len(other.Devices) > 0 {
		s.Devices = other.Devices
	}
	if other.Hours == hours.Any {
		s.Hours = ""
	} else if other.Hours != "" {
		s.Hours = other.Hours
	}
	labels := map[string]string{}
	for _, from := range []map[string]string{s.Labels, other.Labels} {
		for key, value := range from {
			if labels[key] = value; value == "" {
				delete(labels, key)
			}
		}
	}
	s.Labels = labels
	return s
}

// Load reads the file at path. A missing file gives the defaults.
func Load(path string) (Settings, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Settings{}, nil
	} else if err != nil {
		return Settings{}, err
	}
	defer f.Close()
	s, err := parse(f)
	if err != nil {
		return Settings{}, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// file is the document. Its types check their own values, so that the decoder can name the line of a bad one.
type file struct {
	Version  int              `toml:"version"`
	Name     value            `toml:"name"`
	Labels   map[string]value `toml:"labels"`
	Devices  []value          `toml:"devices"`
	LogLevel level            `toml:"log_level"`
	Hours    week             `toml:"hours"`
}

// examples shows each key in use.
var examples = map[string]string{
	"version":   `version = 1`,
	"name":      `name = "lab-07"`,
	"labels":    `labels = { room = "B12" }`,
	"devices":   `devices = ["cuda", "cpu"]`,
	"hours":     `hours = "Mon-Fri 19:00-07:00, Sat-Sun"`,
	"log_level": `log_level = "info"`,
}

type value struct{ text string }

func (v *value) UnmarshalText(b []byte) error {
	if bytes.ContainsFunc(b, unicode.IsControl) {
		return fmt.Errorf("%.60q holds a control character", b)
	}
	v.text = strings.TrimSpace(string(b))
	return nil
}

type week struct{ text string }

func (w *week) UnmarshalText(b []byte) error {
	parsed, err := hours.Parse(string(b))
	w.text = parsed.String()
	return err
}

type level struct{ slog slog.Level }

func (l *level) UnmarshalText(b []byte) error {
	switch name := strings.ToLower(strings.TrimSpace(string(b))); name {
	case "debug", "info", "warn", "warning", "error":
		return l.slog.UnmarshalText([]byte(strings.TrimSuffix(name, "ing")))
	}
	return fmt.Errorf("unknown log level %.40q: use debug, info, warn or error", b)
}

func parse(r io.Reader) (Settings, error) {
	document, err := decode(r)
	if err != nil {
		return Settings{}, err
	}
	// A later version may have keys that this one lacks, so the version is judged first. This pass also places a
	// log level or hours that are not a string, for which the decoder gives no line later.
	var head struct {
		Version  int
		LogLevel string `toml:"log_level"`
		Hours    string
	}
	err = toml.Unmarshal(document, &head)
	if head.Version > version {
		return Settings{}, fmt.Errorf("these settings are version %d, and this tcprobe reads version %d: upgrade tcprobe", head.Version, version)
	} else if err != nil {
		return Settings{}, explain(err, document)
	}
	var f file
	if err := toml.NewDecoder(bytes.NewReader(document)).DisallowUnknownFields().Decode(&f); err != nil {
		return Settings{}, explain(err, document)
	}
	s := Settings{Name: f.Name.text, LogLevel: f.LogLevel.slog, Hours: f.Hours.text, Labels: map[string]string{}}
	for key, v := range f.Labels {
		s.Labels[key] = v.text
	}
	for _, v := range f.Devices {
		s.Devices = append(s.Devices, v.text)
	}
	return s, nil
}

// decode returns the document as UTF-8, in whichever of Notepad's encodings it was saved.
func decode(r io.Reader) ([]byte, error) {
	document, err := io.ReadAll(io.LimitReader(text.Decode(r), maxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(document) > maxSize:
		return nil, fmt.Errorf("larger than %d KiB, which no settings file is", maxSize>>10)
	case bytes.IndexByte(document, 0) >= 0:
		return nil, errors.New("not text, or UTF-16 with no byte-order mark: save it as UTF-8")
	}
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(document)), "\n")
	for i, line := range lines {
		// "ANSI" may be any code page. That does no harm in a comment, but a value cannot be guessed.
		switch line = strings.TrimSpace(line); {
		case strings.HasPrefix(line, "#"):
			line = ""
		case !utf8.ValidString(line) || strings.ContainsRune(line, utf8.RuneError):
			return nil, fmt.Errorf("line %d: not UTF-8: save the file again with the encoding UTF-8, not ANSI", i+1)
		}
		lines[i] = line
	}
	return []byte(strings.Join(lines, "\n")), nil
}

// explain turns the decoder's error into one that names the line and says what to write there.
func explain(err error, document []byte) error {
	var at *toml.DecodeError
	if !errors.As(err, &at) {
		return err
	}
	row, _ := at.Position()
	var unknown *toml.StrictMissingError
	if errors.As(err, &unknown) {
		return fmt.Errorf("line %d: unknown key %.60q: the keys are name, labels, devices, hours, log_level and version",
			row, strings.Join(at.Key(), "."))
	}
	line := strings.Split(string(document), "\n")[row-1]
	cause := strings.TrimPrefix(at.Error(), "toml: ")
	if strings.HasPrefix(cause, "cannot decode") || strings.HasPrefix(cause, "cannot store") { // the decoder is naming Go types
		cause = "the wrong kind of value"
	}
	key, _, _ := strings.Cut(line, "=")
	hint := ""
	switch example := examples[strings.ToLower(strings.TrimSpace(key))]; {
	case strings.ContainsAny(line, "“”‘’"):
		hint = `Use straight quotes, as in name = "lab-07"`
	case strings.ContainsRune(line, '\u00a0'):
		hint = "The line holds a no-break space, as text copied from a web page can: type its spaces again"
	case strings.Contains(line, `\`):
		hint = `Put a Windows path in single quotes, as in 'exec:C:\tools\npu.exe'`
	case example != "":
		hint = "For example: " + example
	}
	return errors.New(strings.TrimSpace(fmt.Sprintf("line %d: %s\n    %.200s\n%s", row, cause, line, hint)))
}
