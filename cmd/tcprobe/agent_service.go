package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/service"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
)

func init() { doctorChecks = append(doctorChecks, service.Doctor) }

// onService completes a command that acts on the installation that find returns for --user and --state.
func onService(cmd *cobra.Command, find func(user bool, dir string) (*service.Service, error), act func(*service.Service) error) *cobra.Command {
	user := cmd.Flags().Bool("user", false, "your own agent, which starts when you log on, instead of the machine's service")
	dir := cmd.Flags().String("state", "", "the `DIR` for the identity and the outbox (default: the installed agent's)")
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(*cobra.Command, []string) error {
		s, err := find(*user, *dir)
		if err != nil {
			return err
		}
		return act(s)
	}
	return cmd
}

// say tells the user what a command has done.
func say(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.ErrOrStderr(), text.Line(fmt.Sprintf(format, args...)))
}

// printStatus prints an installation's status in the chosen format.
func printStatus(cmd *cobra.Command, s *service.Service, format string) error {
	status := s.Status(cmd.Context())
	if format == "json" {
		return printJSON(cmd.OutOrStdout(), status)
	}
	return status.Write(cmd.OutOrStdout())
}

func newAgentInstall() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "install",
		Short: "Install or upgrade the agent as a service, and start it",
		Long: `Copy this program to a place that only administrators can write, and run it as a service from now on.
Running install again upgrades the service. It keeps the identity, the settings and the waiting results, and needs no
token. If an install fails, the machine is left as it was. --name, --label, --device and --hours are saved in
the settings file.`,
		Example: "  sudo tcprobe agent install --join TOKEN --label room=B12",
	}
	token, chosen, format := tokenFlags(cmd), settingsFlags(cmd), formatFlag(cmd)
	return onService(cmd, service.Locate, func(s *service.Service) error {
		token, err := token()
		if err != nil {
			return err
		}
		if err := s.Install(cmd.Context(), token, *chosen); err != nil {
			return err
		}
		say(cmd, "Installed tcprobe %s as %s", version.String(), s.Program)
		return printStatus(cmd, s, *format)
	})
}

// newAgentRefresh is for the Linux packages, which run it after an upgrade.
func newAgentRefresh() *cobra.Command {
	cmd := &cobra.Command{Use: "refresh", Short: "Bring the packaged service's unit up to date", Hidden: true}
	return onService(cmd, service.Locate, (*service.Service).Refresh)
}

func newAgentUninstall() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "uninstall",
		Short: "Stop and remove the service",
		Long:  "Stop and remove the service. The identity, the settings and the waiting results stay, unless you add --purge.",
	}
	purge := cmd.Flags().Bool("purge", false, "also delete the identity, the settings, and results that the controller does not have yet")
	return onService(cmd, service.Find, func(s *service.Service) error {
		if err := s.Uninstall(cmd.Context(), *purge); err != nil {
			return err
		}
		if *purge {
			say(cmd, "The agent is uninstalled, and %s is deleted.", s.Dir)
		} else {
			say(cmd, "The agent is uninstalled. Its state stays in %s for the next install; --purge deletes it.", s.Dir)
		}
		return nil
	})
}

func newAgentStart() *cobra.Command {
	cmd := &cobra.Command{Use: "start", Short: "Start the installed service"}
	return onService(cmd, service.Find, func(s *service.Service) error {
		if err := s.Start(cmd.Context()); err != nil {
			return err
		}
		say(cmd, "The agent is running.")
		return nil
	})
}

func newAgentStop() *cobra.Command {
	cmd := &cobra.Command{Use: "stop", Short: "Stop the installed service until the next boot"}
	return onService(cmd, service.Find, func(s *service.Service) error {
		if err := s.Stop(cmd.Context()); err != nil {
			return err
		}
		say(cmd, "The agent is stopped. Its jobs and results wait until it starts again.")
		return nil
	})
}

func newAgentStatus() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show the connection, the devices, the waiting results and the last error"}
	format := formatFlag(cmd)
	return onService(cmd, service.Inspect, func(s *service.Service) error { return printStatus(cmd, s, *format) })
}

func newAgentRecover() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Take back the identity of a machine that was mistaken for a copy",
		Long: `A new network card, or a new host name in a container, looks like a cloned disk, so the agent puts its key aside and
makes another. This brings the old key back, with its waiting results, and restarts the service. Do not run it on a real copy.`,
	}
	return onService(cmd, service.Inspect, func(s *service.Service) error {
		interim, err := s.Recover(cmd.Context())
		if err != nil {
			return err
		}
		say(cmd, "This machine has its old identity back.")
		if interim != "" {
			say(cmd, `Meanwhile it had joined as %s. Remove that agent on the controller with "tcprobe agents forget".`, interim)
		}
		return nil
	})
}
