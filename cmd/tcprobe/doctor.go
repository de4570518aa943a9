package main

import (
	"context"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/internal/base/version"
)

// doctorChecks run in order. A file that adds one does so in its init. stateDir is "" for the default.
var doctorChecks = []func(ctx context.Context, stateDir string) []doctor.Finding{
	func(context.Context, string) []doctor.Finding {
		build := version.String() + " for " + runtime.GOOS + "/" + runtime.GOARCH
		return []doctor.Finding{{Check: "tcprobe", Status: doctor.OK, Detail: build}}
	},
	func(ctx context.Context, _ string) []doctor.Finding { return doctor.Devices(ctx) },
}

func init() { commands = append(commands, newDoctor) }

func newDoctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "doctor",
		GroupID: localGroup,
		Short:   "Find out why a GPU, the broker or the service is not working",
		Long: `Check the CUDA and Vulkan drivers, this user's access to them, each GPU and the self-check of each of its kernels;
then the agent's service, its broker and the clock. Each failure comes with a remedy.

The exit status is 1 if a check failed. To have no GPU, or no service, is not a failure.`,
		Args: cobra.NoArgs,
	}
	format := formatFlag(cmd)
	stateDir := cmd.Flags().String("state", "", "the agent's state folder, `DIR` (default: the platform's usual one)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var findings []doctor.Finding
		for _, check := range doctorChecks {
			findings = append(findings, check(cmd.Context(), *stateDir)...)
			if err := cmd.Context().Err(); err != nil {
				return err
			}
		}
		if *format == "json" {
			err = printJSON(cmd.OutOrStdout(), map[string]any{"checks": findings})
		} else {
			err = doctor.Write(cmd.OutOrStdout(), findings)
		}
		if err == nil && doctor.Failures(findings) > 0 {
			return errFinding
		}
		return err
	}
	return cmd
}
