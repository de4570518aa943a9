package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
)

func init() { commands = append(commands, reportCommand) }

// question is what the flags of report ask.
type question struct {
	seeds                                            bool // which only the whole results hold
	evidence, history, check, recheck, speed, strict bool
	since                                            time.Duration
	job                                              string
	filter                                           *mma.OpFilter
	keep                                             func([]*lab.Device) error // if set, saves the wrong results of benchmarks
}

func reportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report [DEVICE]...",
		Short: "Show what each device does, which give the same bits, and what changed",
		Long: `With no device, groups the lab's devices by the bits that they give. With devices, shows the features of each.
A device is an address such as lab-07/cuda:0; a machine's name or a model stands for all its devices.

Exit status: 0 done; 1 if --check or --recheck has a finding, or --strict anything that needs attention;
2 anything that stopped the command.`,
		Example: `  tcprobe report
  tcprobe report lab-07/cuda:0 --in fp16 --out fp32 --evidence
  tcprobe report --check
  tcprobe report --format html > lab.html`,
		GroupID: fleetGroup,
	}
	state, format, evidence, full := stateFlag(cmd), formatFlag(cmd, report.Exports()...), evidenceFlag(cmd), fullFlag(cmd)
	q := question{filter: opFlags(cmd)}
	cmd.Flags().BoolVar(&q.history, "history", false, "show each run, with its driver and what changed")
	cmd.Flags().BoolVar(&q.check, "check", false, "list drift, outliers, failed verifications and slow or wrong benchmarks, and exit 1 if there are any")
	cmd.Flags().BoolVar(&q.strict, "strict", false, "as --check, but exit 1 for anything that needs attention, such as a failed device or a stuck job")
	cmd.Flags().DurationVar(&q.since, "since", lab.DefaultSince, "with --check: for what `DURATION` a change counts after a later run has confirmed it")
	cmd.Flags().BoolVar(&q.recheck, "recheck", false, "check each result again from its own evidence, and exit 1 if one fails")
	cmd.Flags().StringVar(&q.job, "job", "", "group the results of \"run --vectors\" by answer, for the job with this `ID`")
	cmd.Flags().BoolVar(&q.speed, "speed", false, "show the results of \"run --bench\"; with --history, the earlier figures too")
	faults := faultsFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("evidence", "history", "check", "recheck", "job")
	cmd.MarkFlagsMutuallyExclusive("evidence", "speed", "check", "recheck", "job")
	cmd.MarkFlagsMutuallyExclusive("evidence", "history", "strict", "recheck", "job")
	cmd.MarkFlagsMutuallyExclusive("speed", "strict")
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		switch q.evidence, q.check = *evidence, q.check || q.strict; {
		case cmd.Flags().Changed("since") && (!q.check || q.since < 0):
			return errors.New("--since needs --check, and a length of time such as 24h")
		case *faults != "" && !q.speed:
			return errors.New("--faults needs --speed")
		case *faults != "":
			q.keep = func(devices []*lab.Device) error { return writeFaults(cmd, *faults, devices) }
		case q.job != "" && (len(names) > 0 || *q.filter != mma.OpFilter{}):
			return errors.New("--job shows the whole job: leave out the devices, --in, --out and --instruction")
		}
		s, err := store.Open(*state)
		if err != nil {
			return err
		}
		defer s.Close()
		q.seeds = *format == "latex-table"
		r, failures, err := q.answer(cmd.Context(), s, names)
		if r.Full = *full; err == nil {
			err = r.Write(cmd.Context(), cmd.OutOrStdout(), *format)
		}
		if err == nil && failures > 0 {
			return errFinding
		}
		return err
	}
	return cmd
}

// answer returns the report, and how many things in it make the exit status 1.
func (q question) answer(ctx context.Context, s *store.Store, names []string) (r report.Report, failures int, err error) {
	l, err := lab.Load(ctx, s)
	if err != nil {
		return r, 0, err
	}
	l, devices, err := choose(l, names, *q.filter)
	attention := func(findings []lab.Finding) []lab.Item {
		if len(names) == 0 {
			return l.AttentionWith(findings)
		}
		return lab.Concerning(l.AttentionWith(findings), devices)
	}
	switch {
	case err != nil:
		return r, 0, err
	case q.job != "":
		answers, err := l.Answers(ctx, s, q.job)
		return report.Job(answers), 0, err
	case q.speed:
		if devices = slices.DeleteFunc(devices, untimed); q.keep != nil {
			err = q.keep(devices)
		}
		return report.Speed(devices, q.history), 0, err
	case q.history:
		return report.History(devices), 0, nil
	case q.check:
		items := attention(l.Findings(devices, q.since))
		if failures = len(items); !q.strict {
			failures = len(lab.FindingsIn(items))
		}
		sought := "drift, outliers and failed verifications"
		if slices.ContainsFunc(devices, func(d *lab.Device) bool { return !untimed(d) }) {
			sought += fmt.Sprintf(", and their benchmarks for wrong results and for speeds under %.0f%% of their like's or their own past", 100*lab.SlowBelow)
		}
		return report.Check(devices, items, sought, q.strict), failures, nil
	case q.recheck:
		findings, err := lab.RecheckAll(ctx, s, devices)
		return report.Check(devices, attention(findings), "results that their evidence does not support", false), len(findings), err
	case len(names) == 0 && !q.evidence && !q.seeds:
		return report.Fleet(l), 0, nil
	}
	const mostWithEvidence = 200 // each holds about a megabyte
	if len(devices) > mostWithEvidence {
		if q.evidence || q.seeds {
			return r, 0, fmt.Errorf("--evidence and latex-table show at most %d devices, and these are %d: name some", mostWithEvidence, len(devices))
		}
		return report.Devices(l, devices, false), 0, nil
	}
	for i, d := range devices {
		if devices[i], err = d.Complete(ctx, s); err != nil {
			return r, 0, err
		}
	}
	return report.Devices(l, devices, q.evidence), 0, nil
}

func untimed(d *lab.Device) bool { return len(d.Speeds) == 0 }

// choose narrows a lab to the modes of a filter, and lists its devices that names stand for.
func choose(l *lab.Lab, names []string, filter mma.OpFilter) (*lab.Lab, []*lab.Device, error) {
	named, err := namedDevices(l, names)
	if err != nil || filter == (mma.OpFilter{}) {
		return l, named, err
	}
	if l, err = l.Narrow(filter); err != nil {
		return nil, nil, err
	}
	left := map[string]*lab.Device{}
	for _, d := range l.Devices {
		left[d.Address] = d
	}
	var devices []*lab.Device
	for _, d := range named {
		if left[d.Address] != nil {
			devices = append(devices, left[d.Address])
		}
	}
	if devices == nil {
		_, err = named[0].Select(filter)
		return nil, nil, fmt.Errorf("%s: %w", text.Line(named[0].Address), err)
	}
	return l, devices, nil
}

// namedDevices lists the devices that names stand for, each once, or all if there are no names.
func namedDevices(l *lab.Lab, names []string) ([]*lab.Device, error) {
	if len(names) == 0 {
		return slices.Clone(l.Devices), nil
	}
	var devices []*lab.Device
	for _, name := range names {
		found, err := l.Find(name)
		if _, simulated, unknown := lab.Simulation(name); err != nil && simulated && unknown == nil {
			err = fmt.Errorf(`no agent has %s: to see that simulation, run "tcprobe probe --device %[1]s"`, name)
		}
		if err != nil {
			return nil, err
		}
		devices = append(devices, slices.DeleteFunc(found, func(d *lab.Device) bool { return slices.Contains(devices, d) })...)
	}
	return devices, nil
}
