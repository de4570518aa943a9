package service

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// folder makes a folder that holds the files.
func folder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir, tree := t.TempDir(), fstest.MapFS{}
	for path, text := range files {
		tree[path] = &fstest.MapFile{Data: []byte(text)}
	}
	must(t, os.CopyFS(dir, tree))
	return dir
}

// holds checks that dir holds the files, and no other file or empty folder.
func holds(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	got, tree := map[string]string{}, os.DirFS(dir)
	must(t, fs.WalkDir(tree, ".", func(path string, _ fs.DirEntry, err error) error {
		if entries, _ := fs.ReadDir(tree, path); len(entries) == 0 {
			data, _ := fs.ReadFile(tree, path)
			got[path] = string(data)
		}
		return err
	}))
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestRollback(t *testing.T) {
	before := map[string]string{"program": "old", "link": "x"}
	change := func() (string, *rollback) {
		dir, undo := folder(t, before), new(rollback)
		must(t, undo.write(filepath.Join(dir, "program"), []byte("newer"), 0o755))
		must(t, undo.write(filepath.Join(dir, "program"), []byte("newest"), 0o755))
		must(t, undo.write(filepath.Join(dir, "etc/tcprobe/settings"), []byte("s"), 0o644))
		must(t, undo.remove(filepath.Join(dir, "link")))
		return dir, undo
	}
	dir, undo := change()
	undo.commit()
	holds(t, dir, map[string]string{"program": "newest", "etc/tcprobe/settings": "s"})

	dir, undo = change()
	undo.add(func() error { return fs.ErrInvalid })
	if err := undo.run(); err == nil {
		t.Error("a step that could not be taken back was not reported")
	}
	holds(t, dir, before)
}

func TestSnapshot(t *testing.T) {
	before := map[string]string{"identity": "ours", "outbox/1": "result", "aside/0": "older"}
	dir := folder(t, before)
	restore, err := snapshot(dir)
	must(t, err)
	must(t, os.Rename(filepath.Join(dir, "outbox"), filepath.Join(dir, "aside/outbox")))
	must(t, os.WriteFile(filepath.Join(dir, "identity"), []byte("theirs"), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "status"), nil, 0o600))
	must(t, restore())
	holds(t, dir, before)
}
