package main

import (
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/store"
)

// stateFlag adds --state, the controller's state folder.
func stateFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("state", statedir.Controller(), "the controller's state `DIR`")
	_ = cmd.MarkFlagDirname("state")
	return dir
}

// watchForNewLab returns a function that says so, once, if a lab has been made in the folder since.
func watchForNewLab(cmd *cobra.Command, state string) (tell func()) {
	there := func() bool {
		_, err := os.Stat(filepath.Join(state, store.File))
		return err == nil
	}
	told := there()
	return func() {
		if !told && there() {
			told = true
			say(cmd, "NOTE: created a new lab in %s, with a key of its own. If you meant one that exists, check --state.", state)
		}
	}
}
