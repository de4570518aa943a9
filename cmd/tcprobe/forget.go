package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

func init() { commands = append(commands, pruneCommand) }

func forgetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "forget (AGENT | PATTERN | IMPORT | MACHINE/DEVICE)...",
		Short: "Delete machines, devices or imports, with their results",
		Long: `Deletes the results of machines or devices, named as in "tcprobe report", or of the agents that fit a pattern. It says
what it will delete, and asks. A forgotten agent also leaves the list, and is shut out as by "tcprobe revoke". A device
that its agent still lists stays, with no results.`,
		Example: `  tcprobe agents forget lab-07 'old-*'
  tcprobe agents forget lab-07/cuda:1 --yes
  tcprobe agents forget laptop --date 2036-01-01`,
		Args: arguments(1, -1),
	}
	var day time.Time
	cmd.Flags().Var(&parsed{kind: "DAY", set: func(text string) (err error) {
		if day, err = time.Parse(time.DateOnly, text); err != nil || day.IsZero() {
			return errors.New("write a day as in 2026-12-31")
		}
		return nil
	}}, "date", "delete only the results of this day, in UTC")
	return deletion(cmd, func(s *store.Store, args []string, commit bool) (store.Loss, error) {
		return s.Forget(cmd.Context(), day, commit, args...)
	})
}

func pruneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prune",
		Short: "Delete the results that only repeat others, and old jobs",
		Long: `Keeps each device's first and latest result in each mode, and both sides of every change: of its bits, its verdict,
its driver or the release of tcprobe. Deletes the runs between those, and the jobs that are past their expiry. Jobs of
your own vectors stay, with their answers. It says what it will delete, and asks. "tcprobe serve" may go on running.`,
		Example: `  tcprobe prune --dry-run
  tcprobe prune --keep 90d --yes`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	keep := durationFlag(cmd, "keep", 0, "also keep all that is younger than this")
	return deletion(cmd, func(s *store.Store, _ []string, commit bool) (store.Loss, error) {
		return s.Prune(cmd.Context(), *keep, commit)
	})
}

// deletion completes a command that deletes data. It first has remove say what it would delete.
func deletion(cmd *cobra.Command, remove func(s *store.Store, args []string, commit bool) (store.Loss, error)) *cobra.Command {
	yes := cmd.Flags().BoolP("yes", "y", false, "delete without asking")
	dry := cmd.Flags().Bool("dry-run", false, "only say what would be deleted")
	cmd.MarkFlagsMutuallyExclusive("yes", "dry-run")
	type outcome struct {
		store.Loss
		Deleted bool `json:"deleted"`
	}
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		loss, err := remove(s, args, *yes)
		switch {
		case err != nil || loss.Agent == "" && loss.Results+loss.Jobs == 0:
			return outcome{loss, false}, "There is nothing to delete.", err
		case *dry:
			return outcome{loss, false}, describeLoss("This would delete", loss), nil
		case !*yes:
			cmd.PrintErr(describeLoss("This will delete", loss))
			if err := confirm(cmd, "deleted", "Only a backup can undo it. Delete?"); err != nil {
				return nil, "", err
			}
			if loss, err = remove(s, loss.Targets, true); err != nil {
				return nil, "", err
			}
		}
		if err := s.Shrink(cmd.Context()); err != nil {
			cmd.PrintErrln("tcprobe: warning: the database keeps its size, and will reuse the space:", text.Line(err.Error()))
		}
		return outcome{loss, true}, describeLoss("Deleted", loss), nil
	})
}

func describeLoss(verb string, loss store.Loss) string {
	const mostNamed = 20
	var b strings.Builder
	b.WriteString(verb + " ")
	if len(loss.Agents) == 1 {
		b.WriteString("the agent " + text.Line(loss.Agent) + ", its part in each job, and ")
	} else if len(loss.Agents) > 1 {
		b.WriteString(number.Count(len(loss.Agents), "agent") + " (" + text.Line(strings.Join(loss.Agents, ", ")) + "), their part in each job, and ")
	}
	if loss.Jobs > 0 {
		b.WriteString(number.Count(loss.Jobs, "old job") + " and ")
	}
	b.WriteString(number.Count(loss.Results, "result") + ".\n")
	for _, d := range loss.Devices[:min(len(loss.Devices), mostNamed)] {
		days := d.From.Format(time.DateOnly)
		if to := d.To.Format(time.DateOnly); to != days {
			days += " to " + to
		}
		fmt.Fprintf(&b, "  %s: %s, of %s\n", text.Line(d.Address), number.Count(d.Results, "result"), days)
	}
	if rest := len(loss.Devices) - mostNamed; rest > 0 {
		fmt.Fprintf(&b, "  and those of %s, which --format json lists\n", number.Count(rest, "more device"))
	}
	if loss.TokenUses > 0 {
		fmt.Fprintf(&b, "It also withdraws the tokens that are held there, with %s left.\n", number.Count(loss.TokenUses, "use"))
	}
	return b.String()
}

// confirm asks the person at the terminal, if there is one.
func confirm(cmd *cobra.Command, done, question string) error {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return errors.New("nothing was " + done + ": add --yes to go ahead")
	}
	cmd.PrintErr(question + " [y/N] ")
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case <-cmd.Context().Done():
		return cmd.Context().Err()
	case word := <-answer:
		if word != "y" && word != "yes" {
			return errors.New("nothing was " + done)
		}
		return nil
	}
}
