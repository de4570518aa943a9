package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

// chore completes a command that changes the lab, and records it. do returns the outcome as JSON and in words.
func chore(cmd *cobra.Command, do func(s *store.Store, args []string) (result any, words string, err error)) *cobra.Command {
	state, format := stateFlag(cmd), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := store.Open(*state)
		if err != nil {
			return err
		}
		defer s.Close()
		result, words, err := do(s, args)
		if rehearsal, _ := cmd.Flags().GetBool("dry-run"); err == nil && !rehearsal {
			record(cmd, *state, words)
		}
		switch {
		case err != nil:
		case *format == "json":
			err = printJSON(cmd.OutOrStdout(), result)
		default:
			_, err = io.WriteString(cmd.OutOrStdout(), text.Lines(strings.TrimRight(words, "\n"))+"\n")
		}
		return err
	}
	return cmd
}

// arguments takes so many arguments, or more if most is negative. Its error shows the command's examples.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("write %s %s, as in:\n%s", cmd.Parent().CommandPath(), cmd.Use, cmd.Example)
		}
		return nil
	}
}

func renameCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rename OLD NEW",
		Short: "Give a machine another name",
		Long: `Renames the agent with the name or ID OLD. Its results and jobs follow. From then on the name outranks the one in the
machine's own settings. The machine need not be online.`,
		Example: "  tcprobe agents rename DESKTOP-4F7K lab-07",
		Args:    arguments(2, 2),
	}
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		return map[string]string{"old": args[0], "name": args[1]}, fmt.Sprintf("Renamed %s to %s.", args[0], args[1]),
			s.Rename(cmd.Context(), args[0], args[1])
	})
}

func labelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "label AGENT (KEY=VALUE | KEY-)...",
		Short: "Set or remove a machine's labels",
		Long: `Sets each KEY=VALUE and removes each KEY-, on one agent or on all whose name fits a pattern. These outrank the labels in
the machine's own settings, and leave its others alone. The machine need not be online.`,
		Example: `  tcprobe agents label lab-07 room=C3 owner-
  tcprobe agents label 'lab-*' course=hpc`,
		Args: arguments(2, -1),
	}
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		labels := map[string]*string{}
		for _, arg := range args[1:] {
			if key, value, ok := strings.Cut(arg, "="); ok && key != "" {
				labels[key] = &value
			} else if key, remove := strings.CutSuffix(arg, "-"); remove && !ok && key != "" {
				labels[key] = nil
			} else {
				return nil, "", fmt.Errorf("%.60q is no label: write KEY=VALUE to set one or KEY- to remove it, and quote a pattern", arg)
			}
		}
		agents, err := s.Label(cmd.Context(), args[0], labels)
		var lines []string
		for _, a := range agents {
			lines = append(lines, text.Line(a.Name+": "+labelList(a.Labels, "no labels")))
		}
		return map[string]any{"agents": agents}, strings.Join(lines, "\n"), err
	})
}

func replaceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replace OLD NEW",
		Short: "Let a re-imaged machine take its old self's name, labels and history",
		Long: `Makes two agents one machine. NEW takes OLD's name, labels, results and unfinished jobs. OLD, which must be offline,
leaves the list, and its key is shut out. No result is deleted and no token is withdrawn, but the two cannot be parted again.`,
		Example: "  tcprobe agents replace lab-07 lab-07-3f9a",
		Args:    arguments(2, 2),
	}
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		r, err := s.Replace(cmd.Context(), args[0], args[1])
		return r, fmt.Sprintf("%s is now %s, and has taken over its labels, %s and %s.", args[1], r.Name,
			number.Count(r.Results, "result"), number.Count(r.Jobs, "unfinished job")), err
	})
}
