package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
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
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, agentsCommand, revokeCommand) }

func agentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "agents",
		Short: "List the machines, or set their names, labels and hours",
		Long: `Lists the machines that have joined: who is online, their devices, labels and version, and what is wrong with them.
With an outside broker and no "tcprobe serve" running, it first calls the roll, as "tcprobe collect" does.`,
		Example: `  tcprobe agents --label room=B12 --status offline
  tcprobe agents --version 'v1.2.*'`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	cmd.AddCommand(renameCommand(), labelCommand(), replaceCommand(), forgetCommand(), hoursCommand(), pauseCommand(), resumeCommand())
	fits := agentFilters(cmd)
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
		settings, err := s.Settings(ctx)
		if err != nil {
			return err
		}
		agents = slices.DeleteFunc(slices.Clone(agents), func(a store.Agent) bool { return !fits(a) })
		successions = slices.DeleteFunc(successions, func(pair lab.Succession) bool {
			next, _ := names.Agent(pair.New) // it is an address
			return !fits(next)
		})
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"agents": agents, "successions": successions})
		}
		section := agentsPage(agents, successions, *state)
		if section.Add(moveNotes(agents, settings)...); len(agents) == 0 && len(names.Agents) > 0 {
			section = page.Titled("No agents", page.Para{Text: "None of the lab's " + number.Count(len(names.Agents), "agent") + " fits the filters."})
		}
		return page.Text(cmd.OutOrStdout(), section)
	}
	return cmd
}

// agentStatuses tells whether an agent has each value of --status.
var agentStatuses = map[string]func(store.Agent) bool{
	"online":  func(a store.Agent) bool { return a.Online },
	"offline": func(a store.Agent) bool { return !a.Online && !a.Revoked },
	"revoked": func(a store.Agent) bool { return a.Revoked },
	"paused":  func(a store.Agent) bool { return a.Paused },
	"resting": func(a store.Agent) bool { return a.Resting != "" },
}

// agentFilters adds --label, --status and --version.
func agentFilters(cmd *cobra.Command) (fits func(store.Agent) bool) {
	labels := cmd.Flags().StringArray("label", nil, "only the agents with the label `K=V`; may be repeated")
	version := cmd.Flags().String("version", "*", "only the agents whose version fits a `GLOB`")
	hasStatus := func(store.Agent) bool { return true }
	choices := strings.Join(slices.Sorted(maps.Keys(agentStatuses)), ", ")
	cmd.Flags().Var(&parsed{kind: "STATE", set: func(text string) error {
		if hasStatus = agentStatuses[strings.ToLower(text)]; hasStatus == nil {
			return errors.New("use one of " + choices)
		}
		return nil
	}}, "status", "only the agents in this state: "+choices+"; resting is paused or outside its hours")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		state := cmd.Flag("state").Value.String()
		if _, err := os.Stat(state); err != nil && agentStatuses[state] != nil {
			return fmt.Errorf("--state names the controller's folder: write --status %s", state)
		}
		return nil
	}
	return func(a store.Agent) bool {
		return a.HasLabels(*labels...) && protocol.Match(*version, a.Version) && hasStatus(a)
	}
}

// moveNotes names the agents that may still need the address which the controller had before it last moved.
func moveNotes(agents []store.Agent, settings store.Settings) (notes []page.Block) {
	var behind, older []string
	for _, a := range agents {
		switch {
		case settings.Outside != nil || a.Revoked || a.Enrolled.Unix() > settings.Moved || a.Broker == settings.Address:
		case a.KeepsHours():
			behind = append(behind, a.Name)
		default:
			older = append(older, a.Name)
		}
	}
	if behind != nil {
		notes = append(notes, page.Para{Tone: page.Warn, Text: "These have not reached " + settings.Address + " yet, so keep the old address working: " +
			number.Some(behind, 50) + "."})
	}
	if older != nil {
		notes = append(notes, page.Para{Tone: page.Warn, Text: "These are too old to be told of " + settings.Address + ", so upgrade them or give them a new token: " +
			number.Some(older, 50) + "."})
	}
	return notes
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
		if a.Paused {
			row[1].Text += ", paused"
		}
		table.Rows = append(table.Rows, row)
		for _, note := range []string{a.Activity, a.Problem, lab.ClockNote(a), a.Note} {
			if note != "" {
				notes = append(notes, page.Cells(a.Name+":", strings.Join(strings.Fields(note), " ")))
			}
		}
	}
	s := page.Titled(fmt.Sprintf("%s, %s online", number.Count(len(agents), "agent"), number.Grouped(online)), table, notes)
	if timed := slices.DeleteFunc(slices.Clone(agents), func(a store.Agent) bool { return report.Timetable(a) == "" }); len(timed) > 0 {
		var list page.List
		for line := range strings.Lines(describeTimetables(timed)) {
			list = append(list, page.Cells(strings.TrimSpace(line)))
		}
		s.Add(page.Titled("When they may work", list))
	}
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
		Use:   "revoke (AGENT | PATTERN)...",
		Short: "Shut machines out, and keep their results",
		Long: `Shuts out the agents with these names or IDs, and cancels their jobs. A machine still holds the token that admitted it,
so that token is withdrawn too. Other machines that have joined with it are not affected. Given a pattern, it lists what
it will do, and asks.`,
		Example: `  tcprobe revoke lab-07 lab-08
  tcprobe revoke 'old-*' --dry-run`,
		GroupID: fleetGroup,
		Args:    arguments(1, -1),
	}
	yes := cmd.Flags().BoolP("yes", "y", false, "revoke without asking")
	dry := cmd.Flags().Bool("dry-run", false, "only say what would be done")
	cmd.MarkFlagsMutuallyExclusive("yes", "dry-run")
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		names, err := s.Names(cmd.Context())
		if err != nil {
			return nil, "", err
		}
		ask := !*yes && slices.ContainsFunc(args, func(arg string) bool {
			_, isPattern := names.Match(arg)
			return isPattern
		})
		r, err := s.Revoke(cmd.Context(), !ask && !*dry, args...)
		if err != nil {
			return nil, "", err
		}
		var ids, revoked []string
		for _, a := range r.Agents {
			ids, revoked = append(ids, a.ID), append(revoked, a.Name)
		}
		describe := func(verb string) string {
			words := fmt.Sprintf("%s %s, and with that %s. Results are kept.", verb, text.Line(strings.Join(revoked, ", ")), number.Count(r.Jobs, "unfinished job"))
			if r.TokenUses > 0 && len(revoked) == 1 {
				words += fmt.Sprintf(" Its token, which had %s left, is withdrawn.", number.Count(r.TokenUses, "use"))
			} else if r.TokenUses > 0 {
				words += fmt.Sprintf(" Their tokens, which had %s left, are withdrawn.", number.Count(r.TokenUses, "use"))
			}
			return words
		}
		result := map[string]any{"agent": args[0], "agents": revoked, "jobs": r.Jobs, "uses_withdrawn": r.TokenUses, "revoked": !*dry}
		if *dry {
			return result, describe("This would revoke"), nil
		} else if ask {
			cmd.PrintErrln(describe("This will revoke"))
			if err := confirm(cmd, "revoked", "Only a new token on each machine can undo it. Revoke?"); err != nil {
				return nil, "", err
			}
			_, err = s.Revoke(cmd.Context(), true, ids...)
		}
		tellAgents(cmd, s)
		return result, describe("Revoked"), err
	})
}

func oneArgument(advice string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New(advice)
		}
		return nil
	}
}
