package main

import (
	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
)

// roundInputsFlag adds --round-inputs.
func roundInputsFlag(cmd *cobra.Command) *mma.Rounding {
	var names []string
	for _, rule := range rounding.Rules {
		names = append(names, rule.String())
	}
	rule := rounding.Rules[0]
	cmd.Flags().Var(&parsed{"RULE", rule.String(), func(text string) (err error) {
		rule, err = rounding.Parse(text)
		return err
	}}, "round-inputs", "how a and b are rounded to --in: nearest_even, nearest_away or toward_zero")
	_ = cmd.RegisterFlagCompletionFunc("round-inputs", cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp))
	return &rule
}
