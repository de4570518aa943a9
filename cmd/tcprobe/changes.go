package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, changesCommand) }

func changesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "changes",
		Short: "List the commands that changed the lab, with their times and users",
		Long: `Lists each command that changed the lab, oldest first: tokens, jobs, names, hours, deletions, imports, restores and
changes of the broker. It shows no secret.`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	state, format := stateFlag(cmd), formatFlag(cmd)
	since := durationFlag(cmd, "since", 0, "only those that are younger than this")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		s, err := store.Open(*state)
		if err != nil {
			return err
		}
		defer s.Close()
		changes, err := s.Changes(cmd.Context())
		if err != nil {
			return err
		}
		changes = slices.DeleteFunc(changes, func(c store.Change) bool { return *since > 0 && time.Since(c.Time) > *since })
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"changes": changes})
		}
		table := page.Table{Head: []string{"Time", "User", "Command", "Outcome"}}
		for _, c := range changes {
			table.Rows = append(table.Rows, page.Cells(minute(c.Time), c.User, c.Command, c.Outcome))
		}
		return page.Text(cmd.OutOrStdout(), page.Titled(number.Count(len(changes), "change"), table))
	}
	return cmd
}

// record notes that a command has changed a lab. The change stands even if this fails.
func record(cmd *cobra.Command, state, outcome string) {
	const longest = 4000
	s, err := store.Open(state)
	if err == nil {
		err = errors.Join(s.Record(context.WithoutCancel(cmd.Context()), administrator(), text.Clip(commandLine(cmd), longest),
			text.Clip(strings.Join(strings.Fields(outcome), " "), longest)), s.Close())
	}
	if err != nil {
		say(cmd, "tcprobe: warning: the change is made, but could not be recorded: %v", err)
	}
}

// administrator names the user who runs the command, and the one behind sudo.
func administrator() string {
	name := fmt.Sprint("uid ", os.Getuid())
	if account, err := user.Current(); err == nil {
		name = account.Username
	}
	if caller := os.Getenv("SUDO_USER"); caller != "" && caller != name {
		return caller + " (as " + name + ")"
	}
	return name
}

// commandLine returns a command as it was given, without its secrets and the flags that change nothing.
func commandLine(cmd *cobra.Command) string {
	words := []string{cmd.CommandPath()}
	for _, arg := range cmd.Flags().Args() {
		if _, err := protocol.ParseToken(arg); err == nil {
			arg = "TOKEN"
		}
		words = append(words, report.Word(arg))
	}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, value := range values {
			switch b, notURL := controller.ParseBroker(value); {
			case f.Name == "state" || f.Name == "format":
			case f.NoOptDefVal != "" && value == f.NoOptDefVal:
				words = append(words, "--"+f.Name)
			case f.Name == "notify":
				words = append(words, "--notify URL")
			case notURL == nil:
				words = append(words, "--"+f.Name, report.Word(b.String()))
			default:
				words = append(words, "--"+f.Name, report.Word(value))
			}
		}
	})
	return strings.Join(words, " ")
}

// watchSettings returns a function that records the command if the lab's broker or address has changed since.
func watchSettings(cmd *cobra.Command, state string) (note func()) {
	read := func() (settings store.Settings) {
		if s, err := store.Open(state); err == nil {
			settings, _ = s.Settings(context.WithoutCancel(cmd.Context())) // the command itself reports a fault
			_ = s.Close()
		}
		settings.Address = "" // it follows from the others
		return settings
	}
	before := read()
	return func() {
		if now := read(); !reflect.DeepEqual(now, before) {
			before = now
			record(cmd, state, "The broker or its address has changed.")
		}
	}
}
