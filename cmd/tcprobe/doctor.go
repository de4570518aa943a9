package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/controller"
)

// doctorChecks run in order. A file that adds one does so in its init. stateDir is "" for the default.
var doctorChecks = []func(ctx context.Context, stateDir string) []doctor.Finding{
	func(context.Context, string) []doctor.Finding { return []doctor.Finding{doctor.Build()} },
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

On the controller, --agent has that machine's agent run the checks, as its service sees them, and adds its recent warnings.
The job waits for an absent machine like any other, and --job shows an answer that came after you had stopped waiting.

The exit status is 1 if a check failed. To have no GPU, or no service, is not a failure.`,
		Example: `  tcprobe doctor
  tcprobe doctor --agent lab-07`,
	}
	format := formatFlag(cmd)
	stateDir := cmd.Flags().String("state", "", "the agent's state folder, `DIR`, or with --agent the controller's (default: the platform's usual one)")
	name := cmd.Flags().String("agent", "", "run the checks on the machine with this `NAME`")
	job := cmd.Flags().String("job", "", "show the answer to the earlier --agent whose job has this `ID`")
	wait := waitFlag(cmd, "with --agent or --job: wait this long for the answer (default: until the job expires)")
	wait.limit = controller.DefaultExpiry
	cmd.MarkFlagsMutuallyExclusive("agent", "job")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var findings []doctor.Finding
		document := map[string]any{}
		switch flags := cmd.Flags(); {
		case *name+*job != "":
			findings, document, err = remoteChecks(cmd, *stateDir, *name, *job, wait.limit)
		case flags.Changed("agent") || flags.Changed("job") || flags.Changed("wait"):
			err = errors.New(`name the machine with --agent: "tcprobe agents" lists them`)
		default:
			for i := 0; i < len(doctorChecks) && err == nil; i++ {
				findings, err = append(findings, doctorChecks[i](cmd.Context(), *stateDir)...), cmd.Context().Err()
			}
		}
		if err != nil {
			return err
		}
		if document["checks"] = findings; *format == "json" {
			err = printJSON(cmd.OutOrStdout(), document)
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
