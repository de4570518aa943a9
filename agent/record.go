package agent

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/link"
)

// The contents of a state folder.
const (
	identityFile = "identity.json"
	ledgerFile   = "ledger.json"
	statusFile   = "status.json"
	termsFile    = "terms.json"
	lockFile     = "agent.lock"
	jobsDir      = "jobs"
	soaksDir     = "soaks" // what unfinished soaks have seen
	outboxDir    = "outbox"
	keptDir      = "delivered" // results that the controller has signed for, by the agent's ID
	asideDir     = "aside"     // what the agent cannot use, and will not destroy
)

// recordVersion is the version of every file in a state folder.
const recordVersion = 1

var (
	errDamaged = errors.New("it is damaged")
	errNewer   = errors.New("a newer tcprobe wrote it: upgrade this one")
)

// record wraps the content of a file with a version and a checksum.
type record struct {
	Version int             `json:"version"`
	Sum     string          `json:"sha256"`
	Body    json.RawMessage `json:"body"`
}

func checksum(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func save(path string, v any) error {
	body, err := json.Marshal(v)
	if err != nil {
		return err
	}
	data, err := json.Marshal(record{recordVersion, checksum(body), body})
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, append(data, '\n'), 0o600)
}

func load(path string, v any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var r record
	err = json.NewDecoder(bytes.NewReader(data)).Decode(&r)
	switch {
	case r.Version > recordVersion && r.Sum == checksum(r.Body):
		err = errNewer
	case err != nil || r.Sum != checksum(r.Body) || json.Unmarshal(r.Body, v) != nil:
		err = errDamaged
	default:
		return nil
	}
	return fmt.Errorf("cannot read %s: %w", path, err)
}

// list returns the paths of the records in a folder, and removes what a crash left half written.
func list(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var paths []string
	for _, e := range entries {
		if path := filepath.Join(dir, e.Name()); strings.HasPrefix(e.Name(), atomicfile.TempPrefix) {
			_ = os.Remove(path)
		} else {
			paths = append(paths, path)
		}
	}
	return paths, err
}

// setAside moves a file or folder out of use. One that is missing is no error.
func setAside(state, path string) error {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return move(path, filepath.Join(state, asideDir, link.RandomID(4)+"-"+filepath.Base(path)))
}

// move renames a file, and makes its new folder if need be.
func move(from, to string) error {
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	return os.Rename(from, to)
}
