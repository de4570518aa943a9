package resultfile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// encode writes a file again that the first release wrote. Its first mode is verified, and its second unexplained.
func encode(tb testing.TB, modes ...int) string {
	tb.Helper()
	d := version1(tb).Devices[0]
	all := d.Modes
	d.Modes = nil
	for _, i := range modes {
		d.Modes = append(d.Modes, all[i])
	}
	return written(tb, d)
}

func written(tb testing.TB, d protocol.DeviceResult) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "results.json")
	if err := Write(path, File{"bench", []protocol.DeviceResult{d}}); err != nil {
		tb.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

// Every later release must import this file. Never write it again.
func version1(tb testing.TB) File {
	tb.Helper()
	data, err := os.ReadFile("testdata/version1.json")
	if err != nil {
		tb.Fatal(err)
	}
	f, err := Read(bytes.NewReader(data))
	if err != nil {
		tb.Fatal(err)
	}
	return f
}

func TestVersion1(t *testing.T) {
	f := version1(t)
	d := f.Devices[0]
	got := fmt.Sprintln(f.Machine, d.ID, d.Simulated, d.Time.Year(), d.Modes[0].Features[probes.BlockSize].Text(), d.Modes[1].Verification.Status)
	if want := "bench sim:a100 true 2026 8 unexplained\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFilesSurviveCopying(t *testing.T) {
	plain := encode(t, 1)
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
	good := encode(t, 0)
	edit := func(from, to string) string { return strings.Replace(good, from, to, 1) }
	for _, c := range [][2]string{
		{"", "not a result file"},
		{`{"schema_version":1,"devices":[]}`, "a report in JSON will not do"},
		{strings.Repeat("[", 1<<20), "not a result file"},
		{good[:len(good)/2], "cut short"},
		{edit(`"version":1`, `"version":2`), "upgrade tcprobe"},
		{edit(`"version":1`, `"version":1.0`), "not a whole number"},
		{edit(`"k":16`, `"k":"n/a"`), "none of its modes can be read"},
		{`{"format":"tcprobe-result","version":1}`, "0 devices"},
		{edit(`"simulated":true`, `"simulated":false`), "simulat"},
		{edit(`"block_size":{"value":8`, `"block_size":{"value":16`), "block_size"},
		{edit(`"d":"0x3f800000"`, `"d":"0x3f800001"`), "does not follow from its evidence"},
		{edit(version1(t).Devices[0].Modes[0].Fingerprint.AnyNaN, "00"), "fingerprint"},
	} {
		if _, err := Read(strings.NewReader(c[0])); !strings.Contains(fmt.Sprint(err), c[1]) {
			t.Errorf("got %v, want %s", err, c[1])
		}
	}
}

func TestATwinFromTheFutureIsLeftOut(t *testing.T) {
	f, err := Read(strings.NewReader(strings.Replace(encode(t, 0, 1), `"twin":{`, `"twin":{"dither":true,`, 1)))
	if err != nil {
		t.Fatal(err)
	}
	if d := f.Devices[0]; len(d.Modes) != 1 || d.Modes[0].Verification.Status != probes.Unexplained || !strings.Contains(fmt.Sprint(d.LeftOut), "twin.dither") {
		t.Errorf("%d modes were read, and %v", len(d.Modes), d.LeftOut)
	}
}

// Whatever is read can be stored.
func FuzzRead(f *testing.F) {
	f.Add(encode(f, 1))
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

// Release c2d2551 wrote these results: staged, scaled and fnuz ones, a partial verdict, and one from a recording.
// Every later release must import them. Never write the file again.
func TestTheSecondReleasesFile(t *testing.T) {
	data, err := os.ReadFile("testdata/c2d2551.json")
	if err != nil {
		t.Fatal(err)
	}
	f, err := Read(bytes.NewReader(data))
	var got string
	for _, d := range f.Devices {
		got += fmt.Sprint(d.ID, " ", d.Modes[0].Verification.Status, " ", len(d.LeftOut), "; ")
	}
	const want = "sim:w7900 verified 0; sim:v100 verified 0; sim:b200 verified 0; sim:mi300x verified 0; exec:unit unexplained 0; recording consistent 0; "
	if err != nil || got != want {
		t.Errorf("got %s: %v", got, err)
	}
}
