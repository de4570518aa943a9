package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

func init() { commands = append(commands, agentsCommand, revokeCommand) }

func agentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "agents",
		Short: "List the machines, or rename, label, replace or forget one",
		Long: `Lists the machines that have joined: who is online, their devices, labels and version, and what is wrong with them.
With an outside broker and no "tcprobe serve" running, it first calls the roll, as "tcprobe collect" does.`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	cmd.AddCommand(renameCommand(), labelCommand(), replaceCommand(), forgetCommand())
	state, format := stateFlag(cmd), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		s, err := store.Open(*state)
		if err != nil {
			return err
		}
		defer s.Close()
		if _, err := controller.Collect(ctx, *state, 0, nil); err != nil && ctx.Err() == nil {
			cmd.PrintErrln("tcprobe: warning: no agent can be reached:", text.Lines(err.Error()))
		}
		names, err := s.Names(ctx)
		if err != nil {
			return err
		}
		agents, successions := names.Agents, (&lab.Lab{Agents: names.Agents, Names: names}).Successions()
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"agents": agents, "successions": successions})
		}
		return page.Text(cmd.OutOrStdout(), agentsPage(agents, successions, *state))
	}
	return cmd
}

func agentsPage(agents []store.Agent, successions []lab.Succession, state string) page.Section {
	if len(agents) == 0 {
		return page.Titled("No agents", page.Para{Text: `Make a token with "tcprobe invite", and give it to "tcprobe agent install --join".`})
	}
	table := page.Table{Head: []string{"Agent", "State", "Last seen", "Devices", "Labels", "Version"}}
	var notes page.List
	online := 0
	for _, a := range agents {
		var devices []string
		for _, d := range a.Devices {
			if d.Simulated {
				d.Name += " (simulated)"
			}
			devices = append(devices, d.Name)
		}
		row := page.Cells(a.Name, "offline", minute(a.LastSeen), strings.Join(devices, ", "), labelList(a.Labels, ""), a.Version)
		if a.Revoked {
			row[1] = page.Span{Text: "revoked", Tone: page.Bad}
		} else if a.Online {
			row[1] = page.Span{Text: "online", Tone: page.Good}
			online++
		}
		table.Rows = append(table.Rows, row)
		for _, note := range []string{a.Activity, a.Problem, lab.ClockNote(a), a.Note} {
			if note != "" {
				notes = append(notes, page.Cells(a.Name+":", strings.Join(strings.Fields(note), " ")))
			}
		}
	}
	s := page.Titled(fmt.Sprintf("%s, %s online", number.Count(len(agents), "agent"), number.Grouped(online)), table, notes)
	for _, pair := range successions {
		s.Add(page.Para{Text: pair.String() + " If they are one machine, run:"}, page.Code{report.Shell(state).Line("agents replace", nil, pair.Old, pair.New)})
	}
	return s
}

func labelList(labels map[string]string, none string) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		pairs = append(pairs, key+"="+labels[key])
	}
	return cmp.Or(strings.Join(pairs, " "), none)
}

func revokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke AGENT",
		Short: "Shut a machine out, and keep its results",
		Long: `Shuts out the agent with this name or ID, and cancels its jobs. The machine still holds the token that admitted it,
so that token is withdrawn too. Other machines that have joined with it are not affected.`,
		GroupID: fleetGroup,
		Args:    oneArgument(`name one agent: "tcprobe agents" lists them`),
	}
	state, format := stateFlag(cmd), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		uses, err := controller.Revoke(cmd.Context(), *state, args[0], controllerLog(cmd, slog.LevelWarn))
		if err != nil {
			return err
		}
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"agent": args[0], "uses_withdrawn": uses})
		}
		message := fmt.Sprintf("Revoked %s. Its results are kept.", text.Line(args[0]))
		if uses > 0 {
			message += fmt.Sprintf(" Its token, which had %s left, is withdrawn.", number.Count(uses, "use"))
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), message)
		return err
	}
	return cmd
}

func oneArgument(advice string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New(advice)
		}
		return nil
	}
}
