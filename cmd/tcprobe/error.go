package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/mma"
)

func init() { commands = append(commands, errorCommand) }

const maxErrorDevices = 32

func errorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "error --device SPEC... [--in F] [--out F] [--k K,...] [--data normal|uniform]",
		Short:   "Measure and bound the error of dot products against their length",
		GroupID: localGroup,
		Long: `Runs the twin of each device on 4,096 random dot products of each length k, and gives the root mean square, the largest
and the mean of (d − a·b) / |a|·|b|. Beside them stands a worst-case bound that is derived from the twin's stages.

sim:ieee is the baseline: a chain of IEEE 754 fused multiply-adds, in any formats. The formats are by default those of
the first device if it has one mode, or else fp16 and fp32. A device that lacks --instruction uses its usual one.`,
		Example: `  tcprobe error --device sim:a100 --device sim:h100 --device sim:ieee --in fp16 --out fp32 --data uniform
  tcprobe error --device twin:call.json --device sim:ieee --k 16,256,4096 --format svg > error.svg`,
		DisableFlagsInUseLine: true,
	}
	flags := cmd.Flags()
	specs := flags.StringArray("device", nil, "a device `SPEC`: sim:NAME, twin:FILE, or a lab device such as lab-07/cuda:0; may be repeated")
	lengths := flags.IntSlice("k", nil, "the lengths `K,...` (default 16,64,256,1024,4096,16384)")
	data := flags.String("data", string(gemm.Normal), "the `DISTRIBUTION` of a and b: normal, or uniform on (0, 1)")
	seed := flags.Uint64("seed", 1, "the seed `N` of the data")
	filter, format, state := opFlags(cmd), formatFlag(cmd, "csv", "markdown", "html", "svg"), stateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names := append(*specs, args...) // one --device may be followed by several
		if len(names) == 0 || len(names) > maxErrorDevices {
			return fmt.Errorf("name 1 to %d devices, such as --device sim:a100 --device sim:ieee", maxErrorDevices)
		} else if *seed >= 1<<53 {
			return errors.New("--seed must be below 2^53, so that JSON readers keep it whole")
		}
		twins, err := twinsToCompare(cmd, *state, names, *filter)
		if err != nil {
			return err
		}
		const steps = 1000
		bar := newProgress("measuring", steps)
		study := report.ErrorStudy{Data: gemm.Distribution(strings.ToLower(*data)), Seed: *seed}
		measured, err := gemm.MeasureErrors(cmd.Context(), twins, gemm.ErrorOptions{
			K: *lengths, Data: study.Data, Seed: *seed, Progress: func(share float64) { _ = bar.Set(int(share * steps)) },
		})
		if _ = bar.Finish(); err != nil {
			return err
		}
		for i, t := range twins {
			if len(measured[i].At) == 0 {
				return fmt.Errorf("%s runs at none of the lengths: %s", t.Name, strings.Join(measured[i].Notes, "; "))
			}
			study.Devices = append(study.Devices, report.DeviceErrors{Device: names[i], Label: t.Name, Info: t.Info, Plan: t.Plan, Errors: measured[i]})
		}
		if *format == "svg" {
			_, err = io.WriteString(cmd.OutOrStdout(), string(study.Plot().SVG()))
			return err
		}
		return study.Report().Write(cmd.Context(), cmd.OutOrStdout(), *format)
	}
	return cmd
}

// twinsToCompare finds a twin of each device. Formats that the filter leaves open follow the first.
func twinsToCompare(cmd *cobra.Command, state string, specs []string, filter mma.OpFilter) ([]*gemm.Twin, error) {
	var twins []*gemm.Twin
	var lacksInstruction []error
	for i, spec := range specs {
		outputs := []mma.Format{0, mma.FP32} // none takes a device's only one
		if filter.Out != 0 {
			outputs = []mma.Format{filter.Out}
		} else if i > 0 {
			outputs = slices.Insert(outputs, 0, twins[0].Model.Out)
		}
		find := func(f mma.OpFilter) (t *gemm.Twin, err error) {
			for _, f.In = range slices.Compact([]mma.Format{filter.In, cmp.Or(filter.In, mma.FP16)}) {
				for _, f.Out = range outputs {
					if t, err = gemmTwin(cmd, state, spec, f); err == nil {
						return t, nil
					}
				}
			}
			return nil, err
		}
		t, err := find(filter)
		if usual := filter; err != nil && filter.Instruction != "" {
			usual.Instruction, lacksInstruction = "", append(lacksInstruction, err)
			t, err = find(usual)
		}
		if err != nil {
			return nil, err
		}
		if twins = append(twins, t); filter.In == 0 {
			filter.In, filter.InB = t.In, t.InB
			filter.Scale, filter.ScaleBlock = cmp.Or(filter.Scale, t.Scale), cmp.Or(filter.ScaleBlock, t.ScaleBlock)
		}
	}
	if len(lacksInstruction) == len(specs) {
		return nil, lacksInstruction[0]
	}
	return twins, nil
}
