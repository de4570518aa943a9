package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, runCommand) }

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run (--all | --agent GLOB | --label K=V | --gpu GLOB)",
		Short: "Run the suite, a benchmark or your own vectors on the lab's machines",
		Long: `Stores a job and prints its ID. The job waits for absent agents until it expires or is cancelled.
An agent must meet each kind of selector: one --agent, every --label, and one --gpu.
Identical jobs that are waiting for one agent share a single run.

With --every, the job runs now and is then repeated, on the agents that match each time, until "tcprobe cancel ID".

Exit status with --wait: 0 done; 1 if a verification failed or a benchmark gave a wrong result; 2 if the time ran out,
or the job failed on an agent.
The job goes on after the wait has ended.`,
		Example: `  tcprobe run --all --wait 10m
  tcprobe run --all --every 7d
  tcprobe run --label room=B12 --bench --soak 8h --at-most 5
  tcprobe run --gpu '*RTX 40*' --label room=B12 --in e4m3
  tcprobe run --all --in fp16 --out fp32 --vectors vectors.csv --wait`,
		GroupID: fleetGroup,
	}
	var r controller.Request
	flags := cmd.Flags()
	flags.BoolVar(&r.All, "all", false, "run on every agent")
	flags.StringArrayVar(&r.Agents, "agent", nil, "run on the agents whose name fits a `GLOB`; may be repeated")
	flags.StringArrayVar(&r.Labels, "label", nil, "run on the agents with the label `K=V`; may be repeated")
	flags.StringArrayVar(&r.GPUs, "gpu", nil, "run only on the devices whose name or ID fits a `GLOB`; may be repeated")
	flags.BoolVar(&r.Now, "now", false, "do not wait for a GPU that someone is using")
	flags.IntVar(&r.AtMost, "at-most", 0, "let at most `N` machines work on the job at once")
	vectors := flags.String("vectors", "", "run the dot products in `FILE`, as \"tcprobe dot\" reads it, in place of the suite")
	state, useBroker, format := stateFlag(cmd), brokerFlags(cmd), formatFlag(cmd)
	filter, verify := opFlags(cmd), verifyFlag(cmd)
	allModesFlag(cmd, &r.AllModes)
	expiry := durationFlag(cmd, "expires", controller.DefaultExpiry, "how long the job waits for an absent agent or a busy GPU")
	every := durationFlag(cmd, "every", 0, "repeat the job at this interval, until it is cancelled")
	wait := waitFlag(cmd, "show progress until the job has finished, for at most this long")
	bench := flags.Bool("bench", false, "measure speed, as \"tcprobe bench\" does, in place of running the suite")
	soak := soakFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("vectors", "verify")
	cmd.MarkFlagsMutuallyExclusive("vectors", "bench")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		r.OpFilter, r.Verify, r.Expiry, r.Log = *filter, *verify, *expiry, controllerLog(cmd, slog.LevelWarn)
		r.Every = *every
		switch b, err := soak(); {
		case err != nil:
			return err
		case flags.Changed("at-most") && r.AtMost < 1:
			return errors.New("--at-most is the number of machines that may work at once: give 1 or more")
		case *bench:
			r.Bench = &b
		case b.SoakMs > 0:
			return errors.New("a soak is a benchmark: add --bench")
		}
		if flags.Changed("vectors") {
			if r.ScaledVectors, err = readJobVectors(cmd, *vectors, &r.OpFilter); err != nil {
				return err
			}
		}
		if err := useBroker(cmd.Context(), *state); err != nil {
			return err
		}
		id, err := controller.Submit(cmd.Context(), *state, r)
		if err != nil {
			return err
		}
		record(cmd, *state, "Job "+id)
		if r.Every > 0 {
			cmd.PrintErrf("It repeats every %s, until \"tcprobe cancel %s\".\n", number.Duration(r.Every), id)
		}
		return followJob(cmd, *state, id, wait.limit, *format == "json")
	}
	return cmd
}

// readJobVectors also completes the filter with a scale block that only the file's header gives.
func readJobVectors(cmd *cobra.Command, path string, filter *mma.OpFilter) (vectors []mma.ScaledVector, err error) {
	if filter.In == 0 || filter.Out == 0 {
		return nil, errors.New("--vectors needs the formats of its values: give --in and --out")
	}
	file, err := vectorfile.Open(cmd.Context(), path, cmd.InOrStdin(), mma.Op{
		Mode:    mma.Mode{In: filter.In, Out: filter.Out},
		Variant: mma.Variant{InB: filter.InB, Scale: filter.Scale, ScaleBlock: filter.ScaleBlock},
	})
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var expected []string
	// Past either limit the job is refused, so the rest of the file is not needed.
	for operands := 0; len(vectors) <= protocol.MaxVectors && operands <= protocol.MaxVectorBytes; {
		row, err := file.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if vectors, operands = append(vectors, row.ScaledVector), operands+2*len(row.A); row.HasD && expected == nil {
			expected = []string{`the column d is left out: a job compares devices with each other, and "tcprobe dot" compares one with d`}
		}
	}
	filter.ScaleBlock = file.Op.ScaleBlock
	for _, warning := range append(file.Warnings(), expected...) {
		cmd.PrintErrln("tcprobe: warning:", text.Line(warning))
	}
	return vectors, nil
}

// followJob prints a new job's ID and, if there is time to wait, how it ended. An interruption still prints the ID.
func followJob(cmd *cobra.Command, state, id string, limit time.Duration, asJSON bool) error {
	ctx, out := context.WithoutCancel(cmd.Context()), cmd.OutOrStdout()
	if !asJSON {
		if _, err := fmt.Fprintln(out, id); err != nil {
			return err
		}
	}
	s, err := store.Open(state)
	if err != nil {
		return err
	}
	defer s.Close()
	if settings, err := s.Settings(ctx); err == nil && settings.Outside == nil && !s.Connected(ctx) {
		cmd.PrintErrln(`tcprobe: warning: the job is stored, and will be sent when "tcprobe serve" runs`)
	}
	var waiting error
	if limit > 0 {
		waiting = awaitJob(cmd, state, id, limit)
	}
	job, err := s.Job(ctx, id)
	switch {
	case err != nil:
	case asJSON:
		err = printJSON(out, map[string]any{"job": id, "agents": job.Agents})
	case limit == 0:
		cmd.PrintErrf("Queued for %s. Follow it with \"tcprobe jobs %s\".\n", number.Count(len(job.Agents), "agent"), id)
	default:
		section, next := jobSection(job, false), "tcprobe report"
		if job.Vectors > 0 {
			next += " --job " + id
		} else if job.Bench != nil {
			next += " --speed"
		}
		if slices.ContainsFunc(job.Agents, func(t store.Task) bool { return t.Results > 0 }) {
			section.Add(page.Para{Text: fmt.Sprintf("See the results with %q.", next)})
		}
		err = page.Text(cmd.ErrOrStderr(), section)
	}
	if err != nil || limit == 0 {
		return err
	}
	if waiting != nil && !job.Finished() && !errors.Is(waiting, context.DeadlineExceeded) {
		return waiting
	}
	return jobStatus(job, limit)
}

func awaitJob(cmd *cobra.Command, state, id string, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(cmd.Context(), limit)
	defer cancel()
	bar := newProgress("agents", -1)
	defer func() { _ = bar.Finish() }()
	return controller.Wait(ctx, state, id, controllerLog(cmd, slog.LevelWarn), func(finished, agents int) {
		bar.ChangeMax(agents)
		_ = bar.Set(finished)
	})
}

// jobStatus gives the exit status of a job that was waited for.
func jobStatus(job store.Job, waited time.Duration) error {
	var unfinished, failed []store.Task
	done, findings := 0, 0
	for _, t := range job.Agents {
		switch findings += t.Findings; {
		case !t.Finished():
			unfinished = append(unfinished, t)
		case t.State == store.Done:
			done++
		case t.State != store.Skipped:
			failed = append(failed, t)
		}
	}
	example := func(t store.Task) string {
		return text.Line(strings.Join(strings.Fields(fmt.Sprintf("%s: %s: %s", t.Name, t.State, t.Reason)), " "))
	}
	switch {
	case len(unfinished) > 0:
		return fmt.Errorf("after %v the job is unfinished on %s (%s)\nIt goes on: follow it with \"tcprobe jobs %s\"",
			waited, number.Count(len(unfinished), "agent"), example(unfinished[0]), job.ID)
	case job.Bench != nil && findings > 0: // as in "tcprobe bench"
		return errFinding
	case len(failed) > 0:
		return fmt.Errorf("the job was not done on %s (%s)", number.Count(len(failed), "agent"), example(failed[0]))
	case done == 0:
		return fmt.Errorf("no device has a mode for the job (%s)", example(job.Agents[0]))
	case findings > 0:
		return errFinding
	}
	return nil
}
