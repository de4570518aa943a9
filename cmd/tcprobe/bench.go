package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/device/bench"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, benchCommand) }

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure this machine's speed with every result checked, or soak it for silent errors",
		Long: `Measures the throughput and the latency of each mode, on this machine's GPUs and CPU or on the devices that you name.
The results of the timed launches are checked against the mode's verified twin, or else against each other.

With --soak, it keeps one mode of each device in turn under load with changing data, or with --each-mode all that are
selected, since a card can be right in one format and wrong in another. Unless you name devices, it soaks the GPUs, and
the CPU only if there is none. Ctrl-C, heat or another user ends a soak early, with its report.

Exit status: 0 done; 1 if any result was wrong; 2 if a device or a mode could not be run, or a soak ended early.`,
		Example: `  tcprobe bench
  tcprobe bench --device cuda:0 --in e4m3 --format json
  tcprobe bench --device cuda:0 --soak 1h`,
		GroupID: localGroup,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("bench takes only flags: to name a device, write --device %.40q", args[0])
			}
			return nil
		},
	}
	var req device.BenchRequest
	specs := cmd.Flags().StringArray("device", nil, "a device `SPEC`: "+device.TimedUsage()+"; may be repeated")
	filter, verify, format := opFlags(cmd), verifyFlag(cmd), formatFlag(cmd, report.Exports()...)
	allModesFlag(cmd, &req.AllModes)
	soak, faults := soakFlags(cmd), faultsFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		req.Filter, req.Verify = *filter, *verify
		if req.Bench, err = soak(); err != nil {
			return err
		}
		for _, spec := range *specs {
			if err := device.CheckTimed(spec); err != nil {
				return err
			}
		}
		found, broken, err := localDevices(cmd.Context(), cmd.ErrOrStderr(), *specs)
		if err != nil {
			return err
		}
		if len(*specs) == 0 && req.SoakMs > 0 {
			found = slices.DeleteFunc(slices.Clone(found), func(f device.Found) bool { return !f.WorthSoaking(found) })
		}
		results, stopped := benchAll(cmd, found, req)
		if !slices.ContainsFunc(results, func(r protocol.DeviceResult) bool { return r.Unmatched == "" }) {
			return stopped
		}
		devices := lab.Timed(results)
		printing := report.Speed(devices, false).Write(context.WithoutCancel(cmd.Context()), cmd.OutOrStdout(), *format)
		return benchStatus(cmd, results, errors.Join(printing, writeFaults(cmd, *faults, devices), broken, stopped))
	}
	return cmd
}

// soakFlags adds --soak, --each-mode and --max-celsius.
func soakFlags(cmd *cobra.Command) func() (protocol.Bench, error) {
	soak := durationFlag(cmd, "soak", 0, "keep one mode under load for this long, such as 10m, and check its results")
	each := cmd.Flags().Bool("each-mode", false, "share a soak's time among the selected modes, in turn, and report each")
	limit := cmd.Flags().Int("max-celsius", 0, "end a soak at `N` °C (default: 90, or 3 below the device's own limit if that is lower)")
	return func() (protocol.Bench, error) {
		b := protocol.Bench{SoakMs: (*soak + time.Millisecond - 1).Milliseconds(), EachMode: *each, MaxCelsius: *limit}
		return b, b.Validate()
	}
}

// benchAll times each device, and returns what it has if it is stopped. That a device has no mode for the request is an
// error only if that is true of all.
func benchAll(cmd *cobra.Command, found []device.Found, req device.BenchRequest) (results []protocol.DeviceResult, _ error) {
	var unmatched []error
	for _, f := range found {
		if err := cmd.Context().Err(); err != nil {
			return results, err
		}
		bar := newProgress(f.ID, -1)
		req.Progress = func(done, total int) {
			bar.ChangeMax(total)
			_ = bar.Set(done)
		}
		soaking, finish := soakProgress(cmd, f.ID, req.Soak())
		req.Soaking = soaking
		r, err := f.Bench(cmd.Context(), req)
		_ = bar.Finish()
		switch finish(); {
		case errors.Is(err, device.ErrNoMode):
			r.Unmatched, unmatched = "it has no such mode that can be timed", append(unmatched, err)
		case err != nil && !errors.Is(err, device.ErrBusy):
			if len(r.Benchmarks) > 0 {
				results = append(results, r)
			}
			return results, err
		}
		results = append(results, r)
	}
	if len(unmatched) == len(found) {
		return results, errors.Join(unmatched...)
	}
	return results, nil
}

// soakProgress keeps one line up to date on a terminal. Elsewhere it writes a line now and then, for a log.
func soakProgress(cmd *cobra.Command, id string, length time.Duration) (show func(bench.Progress), finish func()) {
	every, start, end := min(length/10, time.Minute), "", "\n"
	if term.IsTerminal(int(os.Stderr.Fd())) {
		every, start, end = 250*time.Millisecond, "\r", ""
	}
	var due time.Duration
	var wrong int64
	var width int
	show = func(p bench.Progress) {
		at := time.Duration(p.AtMs) * time.Millisecond
		if at < due && (wrong > 0 || p.Wrong == 0) {
			return
		}
		due, wrong = at+every, p.Wrong
		line := fmt.Sprintf("%s: %s of %s, %s, %s wrong", id, number.Duration(at), number.Duration(length), number.Flops(p.Flops), number.Large(wrong))
		if p.Celsius != 0 {
			line += fmt.Sprintf(", %d °C", p.Celsius)
		}
		if end == "" {
			width = max(width, len(line))
		}
		cmd.PrintErrf("%s%-*s%s", start, width, line, end)
	}
	return show, func() {
		if width > 0 {
			cmd.PrintErrf("\r%*s\r", width, "")
		}
	}
}

// benchStatus gives the exit status. A wrong result outranks all else, since it may well be why the rest went wrong.
func benchStatus(cmd *cobra.Command, results []protocol.DeviceResult, err error) error {
	wrong := false
	for _, r := range results {
		if r.Error != "" {
			err = errors.Join(err, fmt.Errorf("%s: %s", r.ID, r.Error))
		}
		for _, b := range r.Benchmarks {
			if wrong = wrong || b.Wrong(); b.Unfinished() != "" {
				err = errors.Join(err, fmt.Errorf("%s: %s", r.ID, b.Unfinished()))
			}
		}
	}
	if !wrong {
		return err
	}
	if err != nil {
		cmd.PrintErrln("tcprobe:", text.Lines(err.Error()))
	}
	return errFinding
}
