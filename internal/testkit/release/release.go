// Package release builds the releases from the repository's history, for tests of labs that mix releases.
package release

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// Release is a release's commit.
type Release string

// First is the first release.
const First Release = "0a74aae"

//go:embed releases.txt
var list string

// All lists the releases, oldest first.
func All() (all []Release) {
	for commit := range strings.FieldsSeq(list) {
		all = append(all, Release(commit))
	}
	return all
}

// Each runs a test once for each release.
func Each(t *testing.T, test func(*testing.T, Release)) {
	t.Helper()
	for _, r := range All() {
		t.Run(string(r), func(t *testing.T) { test(t, r) })
	}
}

// Source returns a folder with the release's source tree, which must not be changed.
func (r Release) Source(tb testing.TB) string {
	tb.Helper()
	git, tar, root := testenv.Tool(tb, "git"), testenv.Tool(tb, "tar"), testenv.Root(tb)
	if err := run(root, git, "cat-file", "-e", string(r)+"^{commit}"); err != nil {
		testenv.Skip(tb, "needs a clone whose history has %s", r)
	}
	return r.cached(tb, "source", func(path string) error {
		archive := path + ".tar"
		defer os.Remove(archive)
		if err := os.Mkdir(path, 0o755); err != nil {
			return err
		}
		if err := run(root, git, "archive", "--output", archive, string(r)); err != nil {
			return err
		}
		return run(path, tar, "-xf", archive)
	})
}

// Program returns the path of the release's tcprobe. The first call on a machine compiles it, so a test that uses it
// is a long one.
func (r Release) Program(tb testing.TB) string {
	tb.Helper()
	testenv.Long(tb)
	source, name, stamp := r.Source(tb), executable("tcprobe"), "internal/base/version.stamp"
	if r == First {
		stamp = "internal/version.stamp"
	}
	return filepath.Join(r.cached(tb, runtime.GOOS+"-"+runtime.GOARCH, func(path string) error {
		return run(source, "go", "build", "-buildvcs=false", "-o", filepath.Join(path, name),
			"-ldflags=-s -w -X github.com/tcprobe/tcprobe/"+stamp+"="+string(r), "./cmd/tcprobe")
	}), name)
}

// Build compiles a program of one Go file against the release's packages, and returns its path.
func (r Release) Build(tb testing.TB, file string) string {
	tb.Helper()
	testenv.Long(tb)
	program := filepath.Join(tb.TempDir(), executable("program"))
	file, err := filepath.Abs(file)
	if err == nil {
		err = run(r.Source(tb), "go", "build", "-buildvcs=false", "-o", program, file)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return program
}

func executable(name string) string {
	if runtime.GOOS == "windows" {
		return name + ".exe"
	}
	return name
}

// cached returns the path of a folder in the user's cache, which fill makes if no run has yet.
func (r Release) cached(tb testing.TB, name string, fill func(path string) error) string {
	tb.Helper()
	check := func(err error) {
		tb.Helper()
		if err != nil {
			tb.Fatalf("cannot build release %s: %v", r, err)
		}
	}
	dir, err := os.UserCacheDir()
	check(err)
	dir = filepath.Join(dir, "tcprobe-tests", string(r))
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
