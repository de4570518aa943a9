package main

import (
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

const mingw = "x86_64-w64-mingw32-gcc"

// pack builds the packages of one target, such as "linux/amd64". This machine's own kind and Windows get cgo, which a
// GPU needs. Other targets are controllers.
func (r *release) pack(ctx context.Context, target string) error {
	goos, goarch, ok := strings.Cut(target, "/")
	if !ok {
		return errors.New("name a target as OS/ARCH, such as linux/amd64")
	}
	name := fmt.Sprintf("tcprobe_%s_%s_%s", strings.TrimPrefix(r.version, "v"), goos, goarch)
	native := goos == runtime.GOOS && goarch == runtime.GOARCH
	env, needs := []string{"GOOS=" + goos, "GOARCH=" + goarch, "CGO_ENABLED=1"}, "Needs Windows 10 or later."
	switch {
	case native:
	case target == "windows/amd64":
		if _, err := exec.LookPath(mingw); err != nil {
			return fmt.Errorf("needs %s: install mingw-w64, or list the other targets", mingw)
		}
		env = append(env, "CC="+mingw)
	default:
		env = append(env, "CGO_ENABLED=0")
		name, needs = name+"_controller", "Built without cgo, so it cannot reach a GPU."
	}

	stage := filepath.Join(r.work, name)
	if err := r.stage(ctx, stage, goos, env); err != nil {
		return err
	}
	if native {
		glibc, err := oldestGlibc(filepath.Join(stage, "tcprobe"))
		if err != nil {
			return err
		}
		if err := r.linuxPackages(ctx, stage, glibc); err != nil {
			return err
		}
		needs = "Needs glibc " + glibc + " or later."
	}
	about := fmt.Sprintf("tcprobe %s for %s. %s", r.version, target, needs)
	log.Println(about)
	if err := os.WriteFile(filepath.Join(stage, "VERSION.txt"), []byte(about+"\n"), 0o644); err != nil {
		return err
	}
	if goos == "windows" {
		if target == "windows/amd64" {
			if err := r.windowsInstaller(ctx, stage, filepath.Join(r.work, "out", name+".msi")); err != nil {
				return err
			}
		}
		return writeZip(filepath.Join(r.work, "out", name+".zip"), stage)
	}
	_, err := r.run(ctx, nil, "tar", "--sort=name", "--owner=0", "--group=0", "--numeric-owner", "--mode=go=u,go-w",
		"-C", r.work, "-czf", filepath.Join(r.work, "out", name+".tar.gz"), name)
	return err
}

// stage fills dir with what a target's archive holds.
func (r *release) stage(ctx context.Context, dir, goos string, env []string) error {
	if err := os.CopyFS(dir, os.DirFS(filepath.Join(r.work, "common"))); err != nil {
		return err
	}
	stamp := "-ldflags=-s -w -X github.com/tcprobe/tcprobe/internal/base/version.stamp=" + r.version
	if _, err := r.run(ctx, env, "go", "build", stamp, "-o", dir+"/", "./cmd/tcprobe"); err != nil {
		return err
	}
	if !slices.Contains(env, "CGO_ENABLED=0") {
		if err := r.stageLibrary(ctx, filepath.Join(dir, "library"), goos, env, stamp); err != nil {
			return err
		}
	}
	notices, err := r.notices(ctx, env)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, "THIRD-PARTY-NOTICES.txt"), notices, 0o644); err != nil {
		return err
	}
	files := []string{"README.md"}
	switch goos {
	case "linux":
		files = append(files, "systemd/tcprobe-agent.service", "systemd/tcprobe-serve.service")
	case "windows":
		if err := os.RemoveAll(filepath.Join(dir, "man")); err != nil {
			return err
		}
	}
	_, err = r.run(ctx, nil, "cp", slices.Concat([]string{"--parents", "-t", dir}, files)...)
	return err
}

// stageLibrary fills dir with the C library, its header and its examples.
func (r *release) stageLibrary(ctx context.Context, dir, goos string, env []string, stamp string) error {
	library := filepath.Join(dir, map[string]string{"linux": "libtcprobe.so", "windows": "libtcprobe.dll"}[goos])
	if _, err := r.run(ctx, env, "go", "build", stamp, "-buildmode=c-shared", "-o", library, "./cmd/libtcprobe"); err != nil {
		return err
	}
	_, err := r.run(ctx, nil, "cp", "-t", dir, "cmd/libtcprobe/tcprobe.h", "examples/c/matmul.c", "examples/mex/tcprobe_gemm.c")
	return errors.Join(err, os.Remove(filepath.Join(dir, "libtcprobe.h"))) // cgo's, which is not the interface
}

// linuxPackages has nfpm make the .deb and the .rpm. nfpm has a module file of its own, which keeps its many
// dependencies out of the product's.
func (r *release) linuxPackages(ctx context.Context, stage, glibc string) error {
	env := []string{"VERSION=" + r.version, "ARCH=" + runtime.GOARCH, "GLIBC=" + glibc, "STAGE=" + stage}
	for _, format := range []string{"deb", "rpm"} {
		if _, err := r.run(ctx, env, "go", "tool", "-modfile=packaging/tools/go.mod", "nfpm", "package",
			"--config=packaging/nfpm.yaml", "--packager="+format, "--target="+filepath.Join(r.work, "out")); err != nil {
			return err
		}
	}
	return nil
}

// oldestGlibc returns the newest glibc version among the symbols that a program imports.
func oldestGlibc(program string) (string, error) {
	f, err := elf.Open(program)
	if err != nil {
		return "", err
	}
	defer f.Close()
	symbols, err := f.ImportedSymbols()
	if err != nil {
		return "", err
	}
	newest := 0
	for _, symbol := range symbols {
		var minor int
		if _, err := fmt.Sscanf(symbol.Version, "GLIBC_2.%d", &minor); err == nil {
			newest = max(newest, minor)
		}
	}
	if newest == 0 {
		return "", errors.New("the program does not use glibc, which NVIDIA's driver needs")
	}
	return fmt.Sprintf("2.%d", newest), nil
}
