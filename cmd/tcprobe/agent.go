package main

import (
	"cmp"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/service"
	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/internal/device"
)

func init() {
	commands = append(commands, newAgent)
	// On Windows, cobra takes any child of Explorer for a double click. The logon entry is one, but has arguments.
	if len(os.Args) > 1 {
		cobra.MousetrapHelpText = ""
	}
}

func newAgent() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "agent",
		GroupID: agentGroup,
		Short:   "Run this machine's agent, or install it as a service",
		Long: `The agent takes jobs from the lab's controller, probes this machine's devices, and keeps each result until the
controller has stored it.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newAgentRun(), newAgentInstall(), newAgentUninstall(), newAgentStart(), newAgentStop(), newAgentStatus(), newAgentRecover(),
		newAgentRefresh())
	return cmd
}

func newAgentRun() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the agent in the foreground",
		Long: `Run the agent until it is interrupted. The first run needs a token from "tcprobe invite".
Flags override the settings file, and are not saved in it.`,
		Example: "  tcprobe agent run --join TOKEN --name lab-07 --label room=B12",
		Args:    cobra.NoArgs,
	}
	var options service.Options
	token := tokenFlags(cmd)
	chosen := settingsFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&options.Dir, "state", "", "the `DIR` for the identity and the outbox (default: your own state folder)")
	flags.StringVar(&options.Settings, "config", "", "the settings `FILE` (default: "+settings.FileName+" in the state folder)")
	// The installer's own: they say which service manager is the parent.
	hosted, user := flags.Bool("service", false, ""), flags.Bool("user", false, "")
	_, _ = flags.MarkHidden("service"), flags.MarkHidden("user")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if options.Token, err = token(); err != nil {
			return err
		}
		options.Chosen = *chosen
		if *hosted {
			return service.Host(cmd.Context(), options, *user)
		}
		return service.Run(cmd.Context(), options, cmd.ErrOrStderr())
	}
	return cmd
}

// tokenFlags adds --join and --join-file.
func tokenFlags(cmd *cobra.Command) func() (string, error) {
	given := cmd.Flags().String("join", "", "the `TOKEN` from \"tcprobe invite\" (default: $"+service.TokenVariable+")")
	file := cmd.Flags().String("join-file", "", "read the token from `FILE`, or from standard input if that is -")
	cmd.MarkFlagsMutuallyExclusive("join", "join-file")
	return func() (string, error) { return service.Token(*given, *file, cmd.InOrStdin()) }
}

// settingsFlags adds --name, --device, --hours and --label.
func settingsFlags(cmd *cobra.Command) *settings.Settings {
	chosen := &settings.Settings{Labels: map[string]string{}}
	cmd.Flags().StringVar(&chosen.Name, "name", "", "this machine's `NAME` in reports (default: its host name)")
	cmd.Flags().StringArrayVar(&chosen.Devices, "device", nil,
		"a `SPEC` to probe: "+device.Usage()+"; repeat for more (default: every GPU and the CPU)")
	cmd.Flags().Var(&parsed{kind: "HOURS", set: func(text string) error {
		week, err := hours.Parse(cmp.Or(text, " "))
		chosen.Hours = cmp.Or(week.String(), hours.Any)
		return err
	}}, "hours", `when this machine may work, such as "Mon-Fri 19:00-07:00, Sat-Sun"; the controller cannot widen them (default: any)`)
	cmd.Flags().Var(&parsed{kind: "K=V", set: func(label string) error {
		key, value, ok := strings.Cut(label, "=")
		if key = strings.TrimSpace(key); !ok || key == "" {
			return errors.New("write a label as KEY=VALUE, such as room=B12")
		}
		chosen.Labels[key] = strings.TrimSpace(value)
		return nil
	}}, "label", "a label that jobs can select by; repeat for more; K= takes one away")
	return chosen
}
