package main

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, jobsCommand, cancelCommand, collectCommand) }

func jobsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "jobs [ID]...",
		Short: "Show each job's state on each agent, and the reason for it",
		Long: `Shows the unfinished jobs and the newest of the others; --format json lists them all. Naming a job shows each of its
agents, however many there are. The probes that agents start by themselves are shown by "tcprobe agents".`,
		GroupID: fleetGroup,
	}
	state, format := stateFlag(cmd), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, ids []string) error {
		s, err := store.Open(*state)
		if err != nil {
			return err
		}
		defer s.Close()
		jobs := make([]store.Job, len(ids))
		if len(ids) == 0 {
			jobs, err = s.Jobs(cmd.Context())
		}
		for i := 0; err == nil && i < len(ids); i++ {
			jobs[i], err = s.Job(cmd.Context(), ids[i])
		}
		if err != nil {
			return err
		}
		schedules, err := s.Schedules(cmd.Context())
		if err != nil {
			return err
		}
		schedules = slices.DeleteFunc(schedules, func(s store.Schedule) bool {
			return len(ids) > 0 && !slices.ContainsFunc(jobs, func(j store.Job) bool { return j.Series == s.Job })
		})
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"jobs": jobs, "schedules": schedules})
		}
		return page.Text(cmd.OutOrStdout(), jobsPage(jobs, schedules, len(ids) > 0))
	}
	return cmd
}

func jobsPage(jobs []store.Job, schedules []store.Schedule, whole bool) page.Section {
	const newest = 10
	if len(jobs)+len(schedules) == 0 {
		return page.Titled("No jobs", page.Para{Text: `Start one with "tcprobe run --all".`})
	}
	s := page.Titled(number.Count(len(jobs), "job"))
	for i, j := range jobs {
		if whole || i < newest || !j.Finished() {
			s.Add(jobSection(j, whole))
		}
	}
	if hidden := len(jobs) - len(s.Blocks); hidden > 0 {
		s.Add(page.Para{Text: fmt.Sprintf("Left out: %s. --format json lists them all.", number.Count(hidden, "finished job")), Tone: page.Quiet})
	}
	s.Add(report.Schedules(schedules))
	return s
}

var stateTones = map[protocol.State]page.Tone{
	store.Done: page.Good, protocol.Failed: page.Bad, store.Expired: page.Bad, protocol.Busy: page.Warn, store.Waiting: page.Warn,
	store.Silent: page.Warn, protocol.Held: page.Warn,
}

// jobSection shows a job. Unless whole is set, it names only the first few agents in each state.
func jobSection(j store.Job, whole bool) page.Section {
	const mostInState = 20
	work := "the suite"
	if j.Vectors > 0 {
		work = number.Count(j.Vectors, "vector")
	} else if j.Bench != nil {
		work = report.BenchWork(*j.Bench)
	}
	summary := fmt.Sprintf("Started %s: %s, %v, on %s.", minute(j.Created), work, j.Filter, j.Selector)
	if j.Checkup {
		summary = fmt.Sprintf(`Started %s: the checks of doctor, which "tcprobe doctor --job %s" shows.`, minute(j.Created), j.ID)
	}
	if j.AtMost > 0 {
		summary += " It runs on at most " + number.Count(j.AtMost, "machine") + " at once."
	}
	if j.Series != "" && j.Series != j.ID {
		summary += " It repeats job " + j.Series + "."
	}
	if !j.Finished() {
		summary += " It expires " + minute(j.Expires) + "."
	}
	table := page.Table{Head: []string{"Agent", "State", "Results", "Reason"}}
	counts := map[protocol.State]int{}
	for _, t := range j.Agents {
		if t.Findings > 0 {
			t.Reason = strings.TrimSuffix(`a verification failed: see "tcprobe report --check"; `+t.Reason, "; ")
		}
		if counts[t.State]++; whole || counts[t.State] <= mostInState || t.Findings > 0 {
			row := page.Cells(t.Name, string(t.State), fmt.Sprint(t.Results), strings.Join(strings.Fields(t.Reason), " "))
			row[1].Tone = stateTones[t.State]
			table.Rows = append(table.Rows, row)
		}
	}
	if len(table.Rows) < len(j.Agents) {
		var totals []string
		for state, n := range counts {
			totals = append(totals, fmt.Sprintf("%s %s", state, number.Grouped(n)))
		}
		slices.Sort(totals)
		table.Notes = []string{fmt.Sprintf(`In all: %s. "tcprobe jobs %s" lists every agent.`, strings.Join(totals, "; "), j.ID)}
	}
	return page.Titled("Job "+j.ID, page.Para{Text: summary}, table)
}

func cancelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cancel JOB",
		Short: "End a job on each agent that has not finished it",
		Long: `Ends a job on each agent that has not finished it. An absent agent hears of it when it returns. Results are kept.
The ID that "tcprobe run --every" printed stands for the whole series: its repeats end too, and no more are made.`,
		GroupID: fleetGroup,
		Args:    oneArgument(`name one job: "tcprobe jobs" lists them`),
	}
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		series, err := s.Series(cmd.Context(), args[0])
		if err != nil {
			return nil, "", err
		}
		n, err := controller.Cancel(cmd.Context(), s.Dir, args[0], controllerLog(cmd, slog.LevelWarn))
		repeated := strings.EqualFold(series, strings.TrimSpace(args[0]))
		result, words := map[string]any{"job": args[0], "cancelled": n, "repeated": repeated}, "Cancelled the job on "+number.Count(n, "agent")+"."
		if repeated {
			return result, "The job is no longer repeated. Cancelled " + number.Count(n, "unfinished run") + ".", err
		} else if n == 0 {
			words = "The job had already ended on every agent."
		}
		if series != "" {
			result["series"] = series
			words += " It is one turn of a series, which goes on. To end that, run:\n  " + report.Shell(s.Dir).Line("cancel", nil, series)
		}
		return result, words, err
	})
}

func collectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "collect",
		Short: "Fetch the waiting results through an outside broker, and return",
		Long: `Does once what "tcprobe serve" does all the time: enrols the machines that are waiting to join, sends the waiting jobs,
and stores the finished results. It suits cron. If "tcprobe serve" is running, that does the work, and this only waits.`,
		Example: `  tcprobe collect --broker mqtts://mqtt.example.org
  tcprobe collect --wait 5m`,
		GroupID: fleetGroup,
	}
	state, useBroker, format := stateFlag(cmd), brokerFlags(cmd), formatFlag(cmd)
	wait := waitFlag(cmd, "wait this long for the work that online agents are still doing (default 30s)")
	wait.limit = 30 * time.Second
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := useBroker(cmd.Context(), *state); err != nil {
			return err
		}
		n, err := controller.Collect(cmd.Context(), *state, wait.limit, controllerLog(cmd, slog.LevelWarn))
		switch {
		case err != nil:
		case *format == "json":
			err = printJSON(cmd.OutOrStdout(), map[string]any{"results": n})
		default:
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Stored %s.\n", number.Count(n, "new result"))
		}
		return err
	}
	return cmd
}
