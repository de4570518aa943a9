package fleettest

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/probes"
)

// sampleLab returns a state folder with a copy of a database that a release wrote.
func sampleLab(t *testing.T, sample string) string {
	state := t.TempDir()
	Check(os.WriteFile(filepath.Join(state, store.File), Must(os.ReadFile(filepath.Join(testenv.Root(t), "internal", "store", "testdata", sample))), 0o600))
	return state
}

// storedModes has a line for each mode of a lab, as v2-modes.txt has for what c2d2551 reported of its own.
func (e edition) storedModes() (lines string) {
	var document struct {
		Devices []struct {
			Device string
			Modes  []probes.Result
		}
	}
	Check(json.Unmarshal([]byte(e.run("report", "--format", "json")), &document))
	for _, d := range document.Devices {
		for _, m := range d.Modes {
			lines += fmt.Sprintln(d.Device, m.Instruction, m.In, m.Verification.Status, m.Fingerprint.Hash,
				m.Features[probes.BlockSize].Certainty, m.Twin != nil, m.Partial != nil)
		}
	}
	return lines
}

// The sample's key and tokens were made for this test.
func TestTheSecondReleasesLabOpensWhole(t *testing.T) {
	t.Parallel()
	want := strings.ReplaceAll(string(Must(os.ReadFile("testdata/v2-modes.txt"))), "\r", "")
	this := edition{t, program(), sampleLab(t, "v2.db")}
	if got := this.storedModes(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	for command, words := range map[string][]string{
		"agents --format json":      {`"room": "B12"`, `"rack": "3"`, `"revoked": true`},
		"jobs --format json":        {`"every_s": 604800`, `"scale": "ue4m3"`, `"bench": {}`, "2682d04df1f9"},
		"tokens --format json":      {"ec6bf7c4284b3bcb", `"uses_left": 1`},
		"report --job 0784d73ae965": {"lab-07/twin:card"},
		"report --recheck":          {"No findings"},
	} {
		out := this.run(strings.Fields(command)...)
		for _, word := range words {
			if !strings.Contains(out, word) {
				t.Errorf("%s lacks %s:\n%s", command, word, out)
			}
		}
	}
}

var (
	helpCommand = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	helpFlag    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[a-z-]+)`)
)

// spellings lists each command and flag that a program's help has.
func spellings(program string, command ...string) []string {
	help := string(Must(exec.Command(program, append(slices.Clone(command), "--help")...).Output()))
	_, help, _ = strings.Cut(help, "\nUsage:")
	name := strings.Join(command, " ")
	all := []string{name}
	for _, flag := range helpFlag.FindAllStringSubmatch(help, -1) {
		all = append(all, strings.TrimSpace(name+" "+flag[1]), name+" "+flag[2])
	}
	for _, sub := range helpCommand.FindAllStringSubmatch(help, -1) {
		if sub[1] != "help" && sub[1] != "tcprobe" {
			all = append(all, spellings(program, append(slices.Clone(command), sub[1])...)...)
		}
	}
	return all
}

func TestEachReleasesCommandsAndFlagsRemain(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		old, now := spellings(r.Program(t)), spellings(program())
		if !slices.Contains(old, "agent run --join") {
			t.Fatalf("the help was misread: %q", old)
		}
		for _, spelling := range old {
			if !slices.Contains(now, spelling) {
				t.Errorf("tcprobe %s is gone", spelling)
			}
		}
	})
}

// addKeys notes the path and the type of each value in decoded JSON.
func addKeys(keys map[string]bool, path string, node any) {
	switch node := node.(type) {
	case map[string]any:
		for key, value := range node {
			addKeys(keys, path+"."+key, value)
		}
	case []any:
		for _, value := range node {
			keys[path+"[]"] = true
			addKeys(keys, path+"[]", value)
		}
	case nil:
	default:
		keys[fmt.Sprintf("%s (%T)", path, node)] = true
	}
}

func TestEachReleasesJSONAndCSVKeepTheirShape(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		sample := fmt.Sprintf("v%d.db", min(slices.Index(release.All(), r)+1, 2))
		old, this := edition{t, r.Program(t), sampleLab(t, sample)}, edition{t, program(), sampleLab(t, sample)}
		const diff = "diff sim:a100 sim:h100 --in fp16 --out fp32"
		for _, command := range []string{"agents", "jobs", "report", "report --evidence", "report --check", "report --history", diff} {
			keys := func(e edition) map[string]bool {
				var document any
				Check(json.Unmarshal([]byte(e.run(strings.Fields(command+" --format json")...)), &document))
				all := map[string]bool{}
				addKeys(all, "", document)
				return all
			}
			now := keys(this)
			for _, key := range slices.Sorted(maps.Keys(keys(old))) {
				// A list may have become empty.
				if list := strings.LastIndex(key, "[]"); !now[key] && (list < 0 || now[key[:list+2]]) {
					t.Errorf("%s has lost %s", command, key)
				}
			}
		}
		for _, command := range []string{"report", "report --history", diff} {
			head := func(e edition) string {
				line, _, _ := strings.Cut(e.run(strings.Fields(command+" --format csv")...), "\n")
				return line + ","
			}
			if before, now := head(old), head(this); !strings.HasPrefix(now, before) {
				t.Errorf("the columns of %s have moved from\n%s to\n%s", command, before, now)
			}
		}
	})
}
