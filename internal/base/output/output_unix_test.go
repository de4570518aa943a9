//go:build unix

package output

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

var note = Kind{Name: "a note", Endings: []string{".txt"}, Replaceable: func(file *io.SectionReader) error {
	if data, _ := io.ReadAll(file); !strings.HasPrefix(string(data), "note") {
		return ErrOtherKind
	}
	return nil
}}

func writeNote(path string) error {
	return note.Write(path, func(w io.Writer) error {
		_, err := io.WriteString(w, "note 2")
		return err
	})
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func holds(t *testing.T, path, want string, perm os.FileMode) {
	t.Helper()
	got, err := os.ReadFile(path)
	check(t, err)
	if info, _ := os.Lstat(path); string(got) != want || info.Mode() != perm {
		t.Errorf("%s holds %q with the mode %v, want %q with %v", path, got, info.Mode(), want, perm)
	}
}

func TestLinksAndPermissions(t *testing.T) {
	t.Chdir(t.TempDir())
	defer syscall.Umask(syscall.Umask(0o027))
	check(t, os.MkdirAll("far/away", 0o750), os.Symlink("far/away", "near"), os.WriteFile("far/old", []byte("note 1"), 0o600),
		os.Symlink("../old", "near/link"), os.Symlink("near/link", "chain"), os.Symlink("near/../missing", "dangling"))
	check(t, writeNote("new"), writeNote("chain"), writeNote("dangling"))
	holds(t, "new", "note 2", 0o640)
	holds(t, "far/old", "note 2", 0o600)
	holds(t, "far/missing", "note 2", 0o640)
	check(t, os.Chmod("new", 0o666), writeNote("new"))
	holds(t, "new", "note 2", 0o666)
}

func TestRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	defer syscall.Umask(syscall.Umask(0))
	check(t, os.WriteFile("thesis", []byte("years"), 0o600), os.WriteFile("locked", []byte("note 1"), 0o400), os.WriteFile("lab.db-wal", nil, 0o600),
		os.Symlink("thesis", "link"), os.Symlink("loop", "loop"), os.Symlink("lab.db-wal", "log"), syscall.Mkfifo("pipe", 0o600))
	for path, want := range map[string]string{
		"thesis": "is not a note", "link": "is not a note", "locked": "read-only", "loop": "loop", "pipe": "not an ordinary file",
		".": "not an ordinary file", "new/": "not an ordinary file", "-": "standard output", "no/such": "a folder that exists",
		"thesis/x": "a folder that exists", "x.CSV": "ending .csv", "lab.db-wal": "ending .db-wal", "log": "ending .db-wal",
	} {
		for _, err := range []error{note.Check(path), writeNote(path)} {
			if got := fmt.Sprint(err); !strings.HasPrefix(got, "cannot write "+path+": ") || !strings.Contains(got, want) {
				t.Errorf("%s: got %v, want %s", path, err, want)
			}
		}
	}
	holds(t, "thesis", "years", 0o600)
	check(t, os.Symlink("new", "alias"), note.Check("new", "", "-", "other"))
	if note.Check("new", "alias") == nil || note.Check("alias", "./new") == nil {
		t.Error("two names of one file pass for two files")
	}
}

func TestAFailureLeavesAllAsItWas(t *testing.T) {
	dir := t.TempDir()
	path, own := filepath.Join(dir, "out"), &os.PathError{Op: "read", Path: "input", Err: io.ErrUnexpectedEOF}
	for want, write := range map[string]func(io.Writer) error{
		"read input: unexpected EOF": func(io.Writer) error { return own },
		"cannot write " + path + ": file already closed": func(w io.Writer) error {
			_ = w.(io.Closer).Close()
			_, err := w.Write([]byte("x"))
			return err
		},
		"cannot write " + path + ": it exists": func(io.Writer) error { return os.WriteFile(path, []byte("saved meanwhile"), 0o600) },
	} {
		check(t, os.WriteFile(path, []byte("note 1"), 0o600))
		err := note.Write(path, write)
		data, _ := os.ReadFile(path)
		if files, _ := os.ReadDir(dir); !strings.HasPrefix(fmt.Sprint(err), want) || len(files) != 1 || len(data) < len("note 1") {
			t.Errorf("got %v and %d files, want %s", err, len(files), want)
		}
	}
}
