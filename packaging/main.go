// Command packaging builds a release: a .deb, an .rpm, tarballs, a zip and an MSI for Windows, and their checksums.
// Run it from the top of the source tree, on Linux:
//
//	go run ./packaging [-o DIR] [-version v1.2.3] [OS/ARCH]...
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
)

var (
	defaultTargets = []string{"linux/amd64", "windows/amd64", "linux/arm64", "darwin/arm64"}
	validVersion   = regexp.MustCompile(`^v\d+\.\d+\.\d+([-+][0-9A-Za-z.+-]+)?$`)
)

func main() {
	log.SetFlags(0)
	out := flag.String("o", "dist", "the `folder` for the packages")
	version := flag.String("version", "", "the version to stamp (default: the git tag, or Go's version for the commit)")
	flag.Parse()
	targets := flag.Args()
	if len(targets) == 0 {
		targets = defaultTargets
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := build(ctx, ".", *out, *version, targets)
	stop()
	if err != nil {
		log.Fatalln("packaging:", err)
	}
}

// release is one run of the packager.
type release struct {
	source  string // the top of the source tree
	work    string // scratch space, whose folder "out" collects the packages
	version string
}

// build leaves the packages in out only if all of them could be made.
func build(ctx context.Context, source, out, version string, targets []string) error {
	if _, err := os.Stat(filepath.Join(source, "packaging", "nfpm.yaml")); err != nil || runtime.GOOS != "linux" {
		return errors.New("run this on Linux, from the top of the source tree")
	}
	source, err := filepath.Abs(source)
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp("", "tcprobe-packaging-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	r := &release{source, work, version}
	if err := r.prepare(ctx); err != nil {
		return err
	}
	for _, name := range targets {
		if err := r.pack(ctx, name); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return r.publish(out)
}

// prepare settles the version, and writes the files that every target shares.
func (r *release) prepare(ctx context.Context) error {
	helper := filepath.Join(r.work, "manual")
	if _, err := r.run(ctx, nil, "go", "build", "-tags=manual", "-ldflags=-s -w", "-o", helper, "./cmd/tcprobe"); err != nil {
		return err
	}
	if r.version == "" {
		info, err := buildinfo.ReadFile(helper)
		if err != nil {
			return err
		}
		r.version = info.Main.Version
	}
	if !validVersion.MatchString(r.version) {
		return fmt.Errorf("%q is not a version: give one, as in -version v1.2.3", r.version)
	}
	common := filepath.Join(r.work, "common")
	for _, dir := range []string{"out", "common/man", "common/completions"} {
		if err := os.MkdirAll(filepath.Join(r.work, dir), 0o755); err != nil {
			return err
		}
	}
	if _, err := r.run(ctx, nil, helper, "manual", filepath.Join(common, "man")); err != nil {
		return err
	}
	for shell, name := range map[string]string{"bash": "tcprobe.bash", "zsh": "_tcprobe", "fish": "tcprobe.fish", "powershell": "tcprobe.ps1"} {
		script, err := r.run(ctx, nil, helper, "completion", shell)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(common, "completions", name), script, 0o644); err != nil {
			return err
		}
	}
	return os.CopyFS(filepath.Join(common, "docs"), os.DirFS(filepath.Join(r.source, "docs")))
}

// publish copies the packages to out, with their checksums.
func (r *release) publish(out string) error {
	packages, err := filepath.Glob(filepath.Join(r.work, "out", "*"))
	if err = errors.Join(err, os.MkdirAll(out, 0o755)); err != nil {
		return err
	}
	var sums []byte
	for _, path := range packages {
		data, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		name := filepath.Base(path)
		if err := atomicfile.Write(filepath.Join(out, name), data, 0o644); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), name)
		fmt.Println(filepath.Join(out, name))
	}
	return atomicfile.Write(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// run runs a program in the source tree, and returns its standard output.
func (r *release) run(ctx context.Context, env []string, program string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stderr = r.source, &stderr
	// -trimpath comes first so that GOFLAGS can turn it off, and reuse what an ordinary build has compiled.
	cmd.Env = slices.Concat(os.Environ(), env, []string{"GOFLAGS=-trimpath " + os.Getenv("GOFLAGS")})
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, &stderr)
	}
	return out, nil
}
