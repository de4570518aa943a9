// Package release builds the first release from the repository's history, for tests of labs that mix releases.
package release

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// Commit is the first release.
const Commit = "0a74aae"

// Source returns a folder with the release's source tree, which must not be changed.
func Source(tb testing.TB) string {
	tb.Helper()
	git, tar, root := testenv.Tool(tb, "git"), testenv.Tool(tb, "tar"), testenv.Root(tb)
	if err := run(root, git, "cat-file", "-e", Commit+"^{commit}"); err != nil {
		testenv.Skip(tb, "needs a clone whose history has %s", Commit)
	}
	return cached(tb, "source", func(path string) error {
		archive := path + ".tar"
		defer os.Remove(archive)
		if err := os.Mkdir(path, 0o755); err != nil {
			return err
		}
		if err := run(root, git, "archive", "--output", archive, Commit); err != nil {
			return err
		}
		return run(path, tar, "-xf", archive)
	})
}

// Program returns the path of the release's tcprobe. The first call on a machine compiles it, so a test that uses it
// is a long one.
func Program(tb testing.TB) string {
	tb.Helper()
	testenv.Long(tb)
	source, name := Source(tb), "tcprobe"
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	return filepath.Join(cached(tb, runtime.GOOS+"-"+runtime.GOARCH, func(path string) error {
		return run(source, "go", "build", "-buildvcs=false", "-o", filepath.Join(path, name),
			"-ldflags=-s -w -X github.com/tcprobe/tcprobe/internal/version.stamp="+Commit, "./cmd/tcprobe")
	}), name)
}

// cached returns the path of a folder in the user's cache, which fill makes if no run has yet.
func cached(tb testing.TB, name string, fill func(path string) error) string {
	tb.Helper()
	check := func(err error) {
		tb.Helper()
		if err != nil {
			tb.Fatalf("cannot build release %s: %v", Commit, err)
		}
	}
	dir, err := os.UserCacheDir()
	check(err)
	dir = filepath.Join(dir, "tcprobe-tests", Commit)
	check(os.MkdirAll(dir, 0o755))
	path := filepath.Join(dir, name)
	unlock, err := lockfile.Acquire(context.Background(), path+".lock", 20*time.Minute)
	check(err)
	defer unlock()
	if _, err := os.Stat(path); err != nil {
		unfinished := path + ".new"
		check(os.RemoveAll(unfinished))
		check(fill(unfinished))
		check(os.Rename(unfinished, path))
	}
	return path
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd.Args, err, out)
	}
	return nil
}
