package design

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/tcprobe/tcprobe/twin"
)

// Release c2d2551 read the twins of version1.jsonl from version1.toml. Never write either file again.
func TestVersion1(t *testing.T) {
	open := func(name string) *os.File {
		f, err := os.Open("testdata/" + name)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = f.Close() })
		return f
	}
	d, err := Read(open("version1.toml"))
	if err != nil || d.Name != "every key" || len(d.Modes) != 7 {
		t.Fatalf("%q has %d modes: %v", d.Name, len(d.Modes), err)
	}
	twins := json.NewDecoder(open("version1.jsonl"))
	for _, e := range d.Modes {
		var want struct {
			Op   string
			Twin twin.Model
		}
		if err := twins.Decode(&want); err != nil || e.Op().String() != want.Op || !e.Model.Equal(want.Twin) {
			t.Errorf("%v is %+v, and was %+v: %v", e.Op(), e.Model, want, err)
		}
	}
}
