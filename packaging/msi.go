package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
)

// msiMends are what wixl 0.101 does not take from the source file.
var msiMends = []string{
	// It would put the action after InstallFinalize, where Windows refuses a deferred one.
	"UPDATE InstallExecuteSequence SET Sequence = 4001 WHERE Action = 'InstallAgent'",
	// A deferred program of the package, run as SYSTEM (3090), whose command line stays out of the log (8192).
	"UPDATE CustomAction SET Type = 11282 WHERE Action = 'InstallAgent'",
}

// windowsInstaller has wixl make the agent's MSI from the files in stage.
func (r *release) windowsInstaller(ctx context.Context, stage, path string) error {
	for _, tool := range []string{"wixl", "msibuild"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("needs %s: install wixl and msitools, or list the other targets", tool)
		}
	}
	version := regexp.MustCompile(`\d+\.\d+\.\d+`).FindString(r.version)
	// wixl takes only relative names for the files.
	if _, err := r.run(ctx, nil, "env", "--chdir="+stage, "wixl", "--arch=x64", "-D", "Version="+version, "-D", "Release="+r.version,
		"-o", path, filepath.Join(r.source, "packaging", "tcprobe.wxs")); err != nil {
		return err
	}
	for _, query := range msiMends {
		if _, err := r.run(ctx, nil, "msibuild", path, "-q", query); err != nil {
			return err
		}
	}
	return nil
}
