package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/resultfile"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, probeCommand) }

func probeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "probe",
		Short: "Find out how this machine's devices round, with no broker",
		Long: `Runs the feature suite on this machine's GPUs and CPU, or on the devices that you name, and then tests the twin that
the features define against the device.

Exit status: 0 done; 1 if a verification failed; 2 if a device or a mode could not be run.`,
		Example: `  tcprobe probe
  tcprobe probe --device sim:h100 --in e4m3 --out fp32 --evidence
  tcprobe probe --device cuda:0 -o lab-07.json`,
		GroupID: localGroup,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("probe takes only flags: to name a device, write --device %.40q", args[0])
			}
			return nil
		},
	}
	specs := cmd.Flags().StringArray("device", nil, "a device `SPEC`: "+device.Usage()+"; may be repeated")
	filter, verify, format := opFlags(cmd), verifyFlag(cmd), formatFlag(cmd, report.Exports()...)
	var allModes bool
	allModesFlag(cmd, &allModes)
	evidence, full := evidenceFlag(cmd), fullFlag(cmd)
	output := cmd.Flags().StringP("output", "o", "", "also write the results to a `FILE` that \"tcprobe import\" takes in")
	seed := cmd.Flags().Uint64("seed", 0, "repeat the verification vectors of an earlier run, whose seed was `N`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *seed >= 1<<53 {
			return errors.New("--seed must be below 2^53: copy it from a report")
		}
		if err := resultfile.Output.Check(*output, device.Files(*specs)...); err != nil {
			return err
		}
		found, broken, err := localDevices(cmd.Context(), cmd.ErrOrStderr(), *specs)
		if err != nil {
			return err
		}
		results, err := probeAll(cmd.Context(), found, device.Request{Filter: *filter, AllModes: allModes, Verify: *verify, Seed: *seed})
		if err != nil {
			return err
		}
		saving := resultfile.Save(*output, results)
		l := lab.Local(results)
		r := report.Devices(l, l.Devices, *evidence)
		r.Full = *full
		printing := r.Write(cmd.Context(), cmd.OutOrStdout(), *format)
		if err := errors.Join(saving, printing, broken); err != nil {
			return err
		}
		return probeStatus(l)
	}
	return cmd
}

func evidenceFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("evidence", false, "show the vectors behind each verdict, and the bits that came back")
}

func fullFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("full", false, "show every mode and feature, even if the text then does not fit a screen")
}

// localDevices finds the devices that specs name. With no specs it takes what works, and tells the user why there is
// no GPU; broken then says if that is a fault, and not simply a machine without one.
func localDevices(ctx context.Context, stderr io.Writer, specs []string) (found []device.Found, broken, err error) {
	if err := device.CheckSpecs(specs); err != nil {
		return nil, nil, err
	}
	found, missing := device.Survey(ctx, specs)
	for _, why := range missing {
		switch {
		case len(specs) > 0 && errors.Is(why, device.ErrDriverLeftOut):
			fmt.Fprintln(stderr, "tcprobe: warning:", text.Lines(why.Error()))
		case len(specs) > 0:
			err = errors.Join(err, why)
		case errors.Is(why, device.ErrNoGPU):
			fmt.Fprintln(stderr, "No GPU is probed:", text.Lines(why.Error()))
		default:
			broken = errors.Join(broken, why)
		}
	}
	return found, broken, cmp.Or(ctx.Err(), err)
}

// probeAll runs the suite on each device. One that has no mode for the filter is skipped, unless that is true of all.
func probeAll(ctx context.Context, found []device.Found, req device.Request) ([]protocol.DeviceResult, error) {
	var results []protocol.DeviceResult
	var unmatched []error
	for _, f := range found {
		bar := newProgress(f.ID, -1)
		req.Progress = func(done, total int) {
			bar.ChangeMax(total)
			_ = bar.Set(done)
		}
		r, err := f.Probe(ctx, req)
		_ = bar.Finish()
		if errors.Is(err, device.ErrNoMode) {
			r.Unmatched, unmatched = "it has no mode with "+req.Filter.String(), append(unmatched, err)
		} else if err != nil && !errors.Is(err, device.ErrBusy) {
			return nil, err
		}
		results = append(results, r)
	}
	if len(unmatched) == len(found) {
		return nil, errors.Join(unmatched...)
	}
	return results, nil
}

func probeStatus(l *lab.Lab) error {
	var failures []error
	finding := false
	for _, d := range l.Devices {
		if d.Status == lab.Failed {
			failures = append(failures, fmt.Errorf("%s: %s", d.Label(), d.Reason))
		}
		finding = finding || slices.ContainsFunc(d.Modes, func(m lab.Mode) bool { return lab.Fails(m.Result) })
	}
	if finding && failures == nil {
		return errFinding
	}
	return errors.Join(failures...)
}
