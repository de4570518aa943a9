// Command tcprobe finds out how the matrix units in a lab's machines round, and which of them give the same bits.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
)

// errFinding ends a command that ran to its end and has already printed a mismatch or a difference.
var errFinding = errors.New("a finding")

// The groups of the help text.
const (
	localGroup = "local"
	fleetGroup = "fleet"
	agentGroup = "agent"
)

// commands holds the constructor of each top-level command. The command's own file registers it.
var commands []func() *cobra.Command

func main() { os.Exit(execute()) }

func execute() int {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	defer stop()
	switch err := newRoot().ExecuteContext(ctx); {
	case err == nil:
		return 0
	case errors.Is(err, errFinding):
		return 1
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		fmt.Fprintln(os.Stderr, "tcprobe: interrupted")
	default:
		fmt.Fprintln(os.Stderr, "tcprobe:", text.Lines(err.Error()))
	}
	return 2
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "tcprobe",
		Short: "Find out how matrix units round, and which machines give the same bits",
		Long: `tcprobe finds out how the matrix units in a lab's machines round, and which of them give the same bits.
Start with "tcprobe demo".

Exit status: 0 done; 1 a finding, such as a mismatch or a difference; 2 anything that stopped the command.`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w\nSee \"%s --help\"", err, cmd.CommandPath())
	})
	root.AddGroup(
		&cobra.Group{ID: localGroup, Title: "On this machine:"},
		&cobra.Group{ID: fleetGroup, Title: "On the controller:"},
		&cobra.Group{ID: agentGroup, Title: "On each workstation:"},
	)
	for _, command := range commands {
		root.AddCommand(command())
	}
	return root
}
