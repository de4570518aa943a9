package main

import (
	"archive/zip"
	"bytes"
	"context"
	"debug/buildinfo"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

const (
	oldVersion = "v1.2.3-test.1"
	newVersion = "v1.2.3-test.2"
)

// All the tests share one release, in dist.
var (
	dist      string
	buildOnce sync.Once
	errBuild  error
)

func TestMain(m *testing.M) {
	var err error
	if dist, err = os.MkdirTemp("", "tcprobe-dist-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(dist)
	// With -trimpath, every dependency would be compiled a second time.
	os.Setenv("GOFLAGS", os.Getenv("GOFLAGS")+" -trimpath=false")
	m.Run()
}

// artefact returns the file of the release that matches a pattern.
func artefact(t *testing.T, pattern string) string {
	t.Helper()
	testenv.Long(t)
	if runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		testenv.Skip(t, "needs Linux on amd64")
	}
	for _, tool := range []string{mingw, "wixl", "msibuild"} {
		testenv.Tool(t, tool)
	}
	buildOnce.Do(func() {
		errBuild = build(context.Background(), testenv.Root(t), dist, oldVersion, []string{"linux/amd64", "windows/amd64", "darwin/arm64"})
	})
	matches, _ := filepath.Glob(filepath.Join(dist, pattern))
	if errBuild != nil || len(matches) != 1 {
		t.Fatalf("%s matches %q; the build's error is %v", pattern, matches, errBuild)
	}
	return matches[0]
}

// unpack extracts a tarball and returns its folder.
func unpack(t *testing.T, pattern string) string {
	t.Helper()
	archive, dir := artefact(t, pattern), t.TempDir()
	sh(t, dir, "tar", "-xzf", archive, "--strip-components=1")
	return dir
}

// unzip extracts the Windows zip into dir.
func unzip(t *testing.T, dir string) {
	t.Helper()
	archive, err := zip.OpenReader(artefact(t, "*_windows_amd64.zip"))
	must(t, err)
	defer archive.Close()
	must(t, os.CopyFS(dir, archive))
}

// upgraded returns the program with the next version's stamp, which saves a second link.
func upgraded(t *testing.T, program string) []byte {
	t.Helper()
	return bytes.ReplaceAll(read(t, program), []byte(oldVersion), []byte(newVersion))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return data
}

// sh runs a program in dir, and returns what it printed.
func sh(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// match checks that text matches every pattern.
func match[T string | []byte](t *testing.T, text T, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(string(text)) {
			t.Fatalf("want /%s/ in:\n%.5000s", pattern, text)
		}
	}
}

// runsDemo runs the demo in an empty folder, far from the source tree.
func runsDemo(t *testing.T, program string) {
	t.Helper()
	dir := t.TempDir()
	match(t, sh(t, dir, "env", "-i", "HOME="+dir, program, "demo"), "RTX 3060", "Ada", "(?i)simulated")
}

func TestChecksums(t *testing.T) {
	t.Parallel()
	out := sh(t, filepath.Dir(artefact(t, "SHA256SUMS")), "sha256sum", "--check", "--strict", "SHA256SUMS")
	match(t, out, `\.deb: OK`, `\.rpm: OK`, `linux_amd64\.tar\.gz: OK`, `windows_amd64\.zip: OK`, `darwin_arm64_controller\.tar\.gz: OK`)
}

func TestArchives(t *testing.T) {
	t.Parallel()
	windows := t.TempDir()
	unzip(t, windows)
	for dir, want := range map[string]struct{ program, cgo, about, extra string }{
		unpack(t, "*_linux_amd64.tar.gz"):             {"tcprobe", "1", `Needs glibc 2\.\d+`, "systemd/tcprobe-serve.service"},
		unpack(t, "*_darwin_arm64_controller.tar.gz"): {"tcprobe", "0", "cannot reach a GPU", "man/tcprobe-serve.1"},
		windows: {"tcprobe.exe", "1", "Windows 10", "completions/tcprobe.ps1"},
	} {
		match(t, read(t, dir, "VERSION.txt"), oldVersion, want.about)
		match(t, read(t, dir, want.extra), "tcprobe")
		match(t, read(t, dir, "docs/admin.md"), "agent install")
		info, err := buildinfo.ReadFile(filepath.Join(dir, want.program))
		must(t, err)
		match(t, info.String(), "CGO_ENABLED="+want.cgo)
		notices := read(t, dir, "THIRD-PARTY-NOTICES.txt")
		match(t, notices, `\nGo go1\.`, "Eclipse Public License", "Apache License")
		for _, module := range info.Deps {
			match(t, notices, regexp.QuoteMeta(module.Path+" "+module.Version))
			if strings.Contains(module.Path, "nfpm") || strings.Contains(module.Path, "md2man") {
				t.Errorf("the packaging tool %s is linked into the product", module.Path)
			}
		}
	}
}

// installed is what both Linux packages must hold.
var installed = []string{
	"/usr/bin/tcprobe", "/usr/lib/systemd/system/tcprobe-agent.service", "/usr/lib/systemd/system/tcprobe-serve.service",
	"/usr/share/man/man1/tcprobe-agent-install.1", "/usr/share/bash-completion/completions/tcprobe", "/_tcprobe",
	"/tcprobe.fish", "/usr/share/doc/tcprobe/THIRD-PARTY-NOTICES.txt", "/usr/share/doc/tcprobe/docs/admin.md",
	"/libtcprobe.so", "/usr/include/tcprobe.h", "/usr/share/doc/tcprobe/examples/tcprobe_gemm.c",
}

func TestDeb(t *testing.T) {
	t.Parallel()
	dpkg, deb, root := testenv.Tool(t, "dpkg-deb"), artefact(t, "*.deb"), t.TempDir()
	match(t, sh(t, root, dpkg, "--field", deb), `Version: 1\.2\.3~test\.1`, `Depends: libc6 \(>= 2\.\d+\)`)
	match(t, sh(t, root, dpkg, "--vextract", deb, root), installed...)
	units := os.DirFS(filepath.Join(root, "usr/lib/systemd/system"))
	for _, unit := range []string{"tcprobe-agent.service", "tcprobe-serve.service"} {
		if packed, _ := fs.ReadFile(units, unit); !bytes.Equal(packed, read(t, testenv.Root(t), "systemd", unit)) {
			t.Errorf("the package's %s is not the one in systemd/", unit)
		}
	}
	program := filepath.Join(root, "usr/bin/tcprobe")
	match(t, sh(t, root, program, "--version"), oldVersion)
	runsDemo(t, program)
	sh(t, root, "cc", "-Iusr/include", "usr/share/doc/tcprobe/examples/matmul.c", "-Lusr/lib", "-ltcprobe", "-Wl,-rpath,usr/lib")
	match(t, sh(t, root, "./a.out", "sim:a100"), `1\.00000012`)
}

func TestRPM(t *testing.T) {
	t.Parallel()
	rpm, file, db := testenv.Tool(t, "rpm"), artefact(t, "*.rpm"), t.TempDir()
	out := sh(t, db, rpm, "--dbpath", db, "--query", "--package", "--info", "--list", "--requires", "--scripts", file)
	match(t, out, installed...)
	match(t, out, `Version +: 1\.2\.3~test\.1`, `glibc >= 2\.\d+`, "try-restart")
}

func TestGoInstallFromAClone(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	git, dir := testenv.Tool(t, "git"), t.TempDir()
	if _, err := os.Stat(filepath.Join(testenv.Root(t), ".git")); err != nil {
		testenv.Skip(t, "needs the source tree to be a git clone")
	}
	clone := filepath.Join(dir, "clone")
	sh(t, dir, git, "clone", "--quiet", "file://"+testenv.Root(t), clone)
	sh(t, clone, "env", "GOBIN="+dir, "go", "install", "./cmd/tcprobe")
	must(t, os.RemoveAll(clone))
	runsDemo(t, filepath.Join(dir, "tcprobe"))
}

func TestWithoutCgo(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	dir := t.TempDir()
	program, err := testenv.Build(dir, "./cmd/tcprobe", "CGO_ENABLED=0")
	must(t, err)
	cmd := exec.Command(program, "probe", "--device", "cuda")
	out, _ := cmd.CombinedOutput()
	match(t, out, "cgo")
	if got := cmd.ProcessState.ExitCode(); got != 2 {
		t.Errorf("exit status %d, want 2", got)
	}
	runsDemo(t, program)
}
