package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// parsed is a flag that is checked as it is read.
type parsed struct {
	kind, text string
	set        func(string) error
}

func (p *parsed) Type() string   { return p.kind }
func (p *parsed) String() string { return p.text }

func (p *parsed) Set(text string) error {
	p.text = text
	return p.set(text)
}

// formatFlag adds --format, which takes "text", "json" and any further choices.
func formatFlag(cmd *cobra.Command, more ...string) *string {
	choices := append([]string{"text", "json"}, more...)
	format := choices[0]
	cmd.Flags().Var(&parsed{"FORMAT", format, func(text string) error {
		if format = strings.ToLower(text); !slices.Contains(choices, format) {
			return fmt.Errorf("use one of %s", strings.Join(choices, ", "))
		}
		return nil
	}}, "format", "what to print: "+strings.Join(choices, ", "))
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	return &format
}

// opFlags adds --in, --out, --instruction, --scale and --scale-block.
func opFlags(cmd *cobra.Command) *mma.OpFilter {
	// --in mxfp4 implies scales, and the flags for scales override those in whatever order they come.
	var filter, inputs, scales mma.OpFilter
	add := func(name, kind, usage string, choices []string, set func(string) error) {
		cmd.Flags().Var(&parsed{kind: kind, set: func(text string) error {
			err := set(text)
			filter.In, filter.InB = inputs.In, inputs.InB
			filter.Scale, filter.ScaleBlock = cmp.Or(scales.Scale, inputs.Scale), cmp.Or(scales.ScaleBlock, inputs.ScaleBlock)
			return err
		}}, name, usage)
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	var formats []string
	for _, f := range mma.Formats() {
		formats = append(formats, f.String())
	}
	add("in", "F", "format of a and b: "+mma.FormatUsage()+"; one for each, as in e4m3xe5m2; or mxfp8, mxfp4, nvfp4",
		slices.Concat(formats, []string{"e4m3xe5m2", "mxfp8", "mxfp4", "nvfp4"}), func(text string) (err error) {
			inputs, err = mma.ParseInputs(text)
			return err
		})
	add("out", "F", "format of c and d", formats, func(text string) (err error) {
		filter.Out, err = mma.ParseFormat(text)
		return err
	})
	add("scale", "F", "format of the block scales: ue8m0 or ue4m3", []string{"ue8m0", "ue4m3"}, func(text string) (err error) {
		scales.Scale, err = mma.ParseScale(text)
		return err
	})
	add("scale-block", "N", "number of values that share a scale, such as 16 or 32", []string{"16", "32"}, func(text string) (err error) {
		if scales.ScaleBlock, err = strconv.Atoi(text); err != nil || scales.ScaleBlock < 1 || scales.ScaleBlock > mma.MaxK {
			return fmt.Errorf("give a whole number from 1 to %d, such as 16 or 32", mma.MaxK)
		}
		return nil
	})
	cmd.Flags().StringVar(&filter.Instruction, "instruction", "",
		"a family (wmma, mma, mma.sp, wgmma, tcgen05, mfma, dot2, dot4, coopmat), a `NAME` with a shape (mma.m16n8k16), "+
			"or library for the one that libraries use")
	return &filter
}

// allModesFlag adds --all-modes.
func allModesFlag(cmd *cobra.Command, all *bool) {
	cmd.Flags().BoolVar(all, "all-modes", false, "run every mixed, scaled and sparse mode, and not only a telling set")
}

// verifyFlag adds --verify.
func verifyFlag(cmd *cobra.Command) *int {
	n := probes.DefaultVerify
	cmd.Flags().Var(&parsed{"N", strconv.Itoa(n), func(text string) (err error) {
		if n, err = strconv.Atoi(text); err != nil || n < 0 || n > probes.MaxVerify {
			return fmt.Errorf("give a whole number from 0 to %d", probes.MaxVerify)
		}
		return nil
	}}, "verify", "fresh vectors to run on each mode and its twin")
	return &n
}

// printJSON writes v as indented JSON.
func printJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
