package main

import (
	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

// stateFlag adds --state, the controller's state folder.
func stateFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("state", statedir.Controller(), "the controller's state `DIR`")
	_ = cmd.MarkFlagDirname("state")
	return dir
}
