package settings

import (
	"bytes"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

const sample = `# Géométrie
name = "lab-07"
devices = ["cuda:0", 'exec:C:\tools\npu.exe']
log_level = "Warning"

[labels]
room = "B12"
floor = 2
`

var sampleSettings = Settings{
	Name:     "lab-07",
	Labels:   map[string]string{"room": "B12", "floor": "2"},
	Devices:  []string{"cuda:0", `exec:C:\tools\npu.exe`},
	LogLevel: slog.LevelWarn,
}

func TestNotepadEncodings(t *testing.T) {
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":          unicode.UTF8,
		"UTF-8 with BOM": unicode.UTF8BOM,
		"UTF-16 LE":      unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 BE":      unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"ANSI":           charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := e.NewEncoder().String(strings.ReplaceAll(sample, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			got, err := parse(strings.NewReader(saved))
			if diff := cmp.Diff(sampleSettings, got); err != nil || diff != "" {
				t.Errorf("%s, lines ending in %q: %v\n%s", name, end, err, diff)
			}
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for document, want := range map[string][]string{
		"# c\r\n\r\nnmae = 'x'":              {`line 3: unknown key "nmae"`, "log_level"},
		"name = 'x'\n[agent]\nname = 'y'":    {`line 2: unknown key "agent"`},
		"\n[name]\nfirst = 'y'":              {"line 3", "name"},
		"\nname = lab-07":                    {"line 2", `name = "lab-07"`},
		"\nname = “lab”":                     {"line 2", "straight quotes"},
		"\ndevices = 'cuda'":                 {"line 2: the wrong kind of value", `["cuda", "cpu"]`},
		"\nlabels = ['a=b']":                 {"line 2: the wrong kind of value", `{ room = "B12" }`},
		"\nlog_level = 'loud'":               {"line 2", "debug, info, warn or error"},
		"\nlog_level = 3":                    {"line 2", `log_level = "info"`},
		"\nhours = 7":                        {"line 2", "Mon-Fri"},
		"\nhours = 'Mo-Fr'":                  {"line 2", "not a day"},
		"name = 'a'\nname = 'b'":             {"line 2", "already defined"},
		"\n" + `devices = ["exec:C:\tools"]`: {"line 2", "single quotes"},
		"\n" + `devices = ["exec:C:\Users"]`: {"line 2", "single quotes"},
		"\nname = 'caf\xe9'":                 {"line 2", "not ANSI"},
		"\nname\u00a0= 'x'":                  {"line 2", "no-break space"},
		"n\x00a\x00":                         {"save it as UTF-8"},
		"version = 2\ncolour = 'red'":        {"version 2", "upgrade tcprobe"},
		strings.Repeat("#", maxSize+1):       {"larger than 64 KiB"},
		"name = " + strings.Repeat("[", 6e4): {"line 1"},
	} {
		_, err := parse(strings.NewReader(document))
		for _, part := range want {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("%.50q: got %v, want %q in it", document, err, part)
			}
		}
	}
}

func TestMissingFileGivesDefaults(t *testing.T) {
	got, err := Load(filepath.Join(t.TempDir(), FileName))
	if diff := cmp.Diff(Settings{}, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestOverride(t *testing.T) {
	got := sampleSettings.Override(Settings{Devices: []string{"cpu"}, Labels: map[string]string{"floor": "", "os": "linux"}})
	want := Settings{"lab-07", map[string]string{"room": "B12", "os": "linux"}, []string{"cpu"}, slog.LevelWarn, ""}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestDocumentReadsBack(t *testing.T) {
	word := rapid.StringMatching(`[a-zé'"\\#=\[\]{}.,]([ a-z'"\\#]{0,5}[a-z])?`)
	rapid.Check(t, func(t *rapid.T) {
		want := Settings{
			Name:     word.Draw(t, "name"),
			Labels:   rapid.MapOf(word, word).Draw(t, "labels"),
			Devices:  rapid.SliceOf(word).Draw(t, "devices"),
			LogLevel: slog.Level(4 * rapid.IntRange(-1, 2).Draw(t, "level")),
		}
		got, err := parse(bytes.NewReader(want.Document()))
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Fatalf("%v\n%s\n%s", err, diff, want.Document())
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add(Settings{}.Document())
	f.Fuzz(func(t *testing.T, document []byte) {
		if s, err := parse(bytes.NewReader(document)); err == nil && s.LogLevel%4 != 0 {
			t.Errorf("accepted the log level %v", s.LogLevel)
		}
	})
}
