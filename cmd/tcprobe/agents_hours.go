package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

// onAgents completes a command that acts on the agents with some names, patterns or labels, and then shows when each of
// them may work. names returns those of the arguments that are names.
func onAgents(cmd *cobra.Command, names func(args []string) ([]string, error), set func(s *store.Store, ids []string) error) *cobra.Command {
	labels := cmd.Flags().StringArray("label", nil, "only the agents with the label `K=V`; may be repeated")
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		patterns, err := names(args)
		if err != nil {
			return nil, "", err
		} else if len(patterns)+len(*labels) == 0 {
			return nil, "", fmt.Errorf("name the agents, by name, pattern or --label, as in:\n%s", cmd.Example)
		}
		ids, err := chooseAgents(cmd.Context(), s, patterns, *labels)
		if err == nil {
			err = set(s, ids)
		}
		if err != nil {
			return nil, "", err
		}
		agents, err := awaitHearing(cmd, s, ids)
		return map[string]any{"agents": agents}, describeTimetables(agents), err
	})
}

// chooseAgents returns the IDs of the agents, not revoked, that fit one of the patterns, if there are any, and all of the labels.
func chooseAgents(ctx context.Context, s *store.Store, patterns, labels []string) (ids []string, err error) {
	names, err := s.Names(ctx)
	if err != nil {
		return nil, err
	}
	agents := names.Agents
	if len(patterns) > 0 {
		if agents, err = names.Select(patterns...); err != nil {
			return nil, err
		}
	}
	for _, a := range agents {
		if !a.Revoked && a.HasLabels(labels...) {
			ids = append(ids, a.ID)
		}
	}
	if ids == nil {
		return nil, fmt.Errorf(`no agent that is not revoked matches %.200q: see "tcprobe agents"`, strings.Join(slices.Concat(patterns, labels), " "))
	}
	return ids, nil
}

// awaitHearing gives the online agents among these a moment to hear of their terms, and returns them all.
func awaitHearing(cmd *cobra.Command, s *store.Store, ids []string) (agents []store.Agent, err error) {
	tellAgents(cmd, s)
	for limit := time.Now().Add(5 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		agents, err = s.Agents(context.WithoutCancel(cmd.Context()))
		agents = slices.DeleteFunc(agents, func(a store.Agent) bool { return !slices.Contains(ids, a.ID) })
		if !slices.ContainsFunc(agents, func(a store.Agent) bool { return a.Online && a.Unheard }) || time.Now().After(limit) {
			return agents, err
		}
	}
}

// tellAgents passes a change on through an outside broker, if no controller is running. Failing that, the next one does.
func tellAgents(cmd *cobra.Command, s *store.Store) {
	_, _ = controller.Collect(cmd.Context(), s.Dir, 0, controllerLog(cmd, slog.LevelWarn))
}

// describeTimetables has a line for the agents that have the same to say.
func describeTimetables(agents []store.Agent) string {
	var lines []string
	names := map[string][]string{}
	for _, a := range agents {
		words := cmp.Or(report.Timetable(a), "it may work at any time")
		if names[words] == nil {
			lines = append(lines, words)
		}
		names[words] = append(names[words], a.Name)
	}
	for i, words := range lines {
		lines[i] = text.Line(strings.Join(names[words], ", ") + ": " + words + ".")
	}
	return strings.Join(lines, "\n")
}

func allArguments(args []string) ([]string, error) { return args, nil }

func hoursCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "hours (AGENT... | --label K=V) HOURS",
		Short: "Set the weekly hours in which machines may work",
		Long: `Lets machines work only in weekly hours, by their own clocks and time zones. Days with no times are whole, and hours that
pass midnight belong to the day on which they begin. "any" takes the hours away. They cover jobs, even with --now, and
automatic probes, and they hold while a machine is offline. Hours in a machine's own settings hold too.`,
		Example: `  tcprobe agents hours 'lab-*' 'Mon-Fri 19:00-07:00, Sat-Sun'
  tcprobe agents hours --label room=B12 any`,
		Args: arguments(1, -1),
	}
	var week hours.Week
	return onAgents(cmd, func(args []string) (names []string, err error) {
		names, last := args[:len(args)-1], args[len(args)-1]
		week, err = hours.Parse(cmp.Or(last, " ")) // an empty argument is more likely a slip than "any"
		if len(names) > 1 {
			if _, notHours := hours.Parse(names[len(names)-1] + " " + last); notHours == nil {
				return nil, errors.New(`put the hours in quotes, as in: tcprobe agents hours lab-07 'Mon-Fri 19:00-07:00'`)
			}
		}
		return names, err
	}, func(s *store.Store, ids []string) error { return s.SetHours(cmd.Context(), week, ids) })
}

func pauseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause (AGENT... | --label K=V)",
		Short: "Stop machines' work until they are resumed",
		Long: `Stops the work of machines, and keeps them from starting any. Their jobs wait, and a soak goes on later from where it was.
A machine that is offline stops when it next reaches the controller.`,
		Example: `  tcprobe agents pause lab-07 lab-08
  tcprobe agents pause --label room=B12 --for 2h`,
	}
	length := durationFlag(cmd, "for", 0, "resume by itself after this long")
	return onAgents(cmd, allArguments, func(s *store.Store, ids []string) error {
		if *length == 0 {
			return s.Pause(cmd.Context(), hours.Indefinitely, ids)
		}
		return s.Pause(cmd.Context(), clock.Now().Add(*length+time.Second-1).Unix(), ids)
	})
}

func resumeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resume (AGENT... | --label K=V)",
		Short:   "End machines' pause",
		Long:    "Ends the pause of machines. Their hours still hold.",
		Example: "  tcprobe agents resume 'lab-*'",
	}
	return onAgents(cmd, allArguments, func(s *store.Store, ids []string) error { return s.Pause(cmd.Context(), 0, ids) })
}
