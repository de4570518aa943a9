package resultfile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

func encode(tb testing.TB, results ...string) string {
	tb.Helper()
	path, sim := filepath.Join(tb.TempDir(), "results.json"), protocol.Device{ID: "sim:a100", Name: "A100", Simulated: true}
	if err := Write(path, File{"bench", []protocol.DeviceResult{labtest.Run(sim, 1, results...)}}); err != nil {
		tb.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

// Every later release must import this file. Once one has shipped, never write it again.
func TestVersion1(t *testing.T) {
	const path = "testdata/version1.json"
	if os.Getenv("TCPROBE_REPROBE") != "" {
		if err := os.WriteFile(path, []byte(encode(t, labtest.AmpereBF16, labtest.Unexplained)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	f, err := Read(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	d := f.Devices[0]
	got := fmt.Sprintln(f.Machine, d.ID, d.Simulated, d.Time.Year(), d.Modes[0].Features[probes.BlockSize].Text(), d.Modes[1].Verification.Status)
	if want := "bench sim:a100 true 2026 8 unexplained\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFilesSurviveCopying(t *testing.T) {
	plain := encode(t, labtest.Unstable)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	if err != nil {
		t.Fatal(err)
	}
	for name, data := range map[string]string{"mark": "\uFEFF" + plain, "UTF-16": wide, "padding": plain + "\r\n\x1a\x00", "new field": `{"news":1,` + plain[1:]} {
		if f, err := Read(strings.NewReader(data)); err != nil || f.Machine != "bench" {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	good := encode(t, labtest.Ampere)
	edit := func(from, to string) string { return strings.Replace(good, from, to, 1) }
	for _, c := range [][2]string{
		{"", "not a result file"},
		{`{"schema_version":1,"devices":[]}`, "a report in JSON will not do"},
		{strings.Repeat("[", 1<<20), "not a result file"},
		{good[:len(good)/2], "cut short"},
		{edit(`"version":1`, `"version":2`), "upgrade tcprobe"},
		{`{"format":"tcprobe-result","version":1}`, "0 devices"},
		{edit(`"simulated":true`, `"simulated":false`), "simulat"},
		{edit(`"block_size":{"value":8`, `"block_size":{"value":16`), "block_size"},
		{edit(`"d":"0x3f800000"`, `"d":"0x3f800001"`), "does not follow from its evidence"},
		{edit(labtest.Result(labtest.Ampere).Fingerprint.AnyNaN, "00"), "fingerprint"},
	} {
		if _, err := Read(strings.NewReader(c[0])); !strings.Contains(fmt.Sprint(err), c[1]) {
			t.Errorf("got %v, want %s", err, c[1])
		}
	}
}

// Whatever is read can be stored.
func FuzzRead(f *testing.F) {
	f.Add(encode(f, labtest.Unstable))
	f.Add(encode(f))
	f.Fuzz(func(t *testing.T, data string) {
		file, _ := Read(strings.NewReader(data))
		for _, d := range file.Devices {
			if _, err := protocol.EncodeResult(d); err != nil {
				t.Error(err)
			}
		}
	})
}
