package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/service"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/store"
)

// savedFlags are those of serve that an install keeps for its service. The lab's database keeps the broker's.
var savedFlags = []string{"listen", "advertise", "http", "notify", "backups", "keep-backups", "verbose"}

// useSavedFlags sets each flag that an install has saved, unless the command line has its own.
func useSavedFlags(cmd *cobra.Command, state string) error {
	saved, err := service.ControllerFlags(state)
	flags := cmd.Flags()
	for _, name := range savedFlags {
		ofEmbedded := name == "listen" || name == "advertise"
		if value, ok := saved[name]; ok && !flags.Changed(name) && (!ofEmbedded || !flags.Changed("broker")) {
			err = errors.Join(err, flags.Set(name, value))
		}
	}
	return err
}

func serveInstallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "install",
		Short: "Install or upgrade the controller as a service, and start it",
		Long: `Copies this program to a place that only administrators can write, and runs "tcprobe serve" as a service from now on, with
these flags. Running install again upgrades the service, and changes only the flags that you give; an empty value takes one
away. If an install fails, the service is left as it was.`,
		Example: "  sudo tcprobe serve install --advertise lab.example.org --http 8080 --backups /mnt/safe/tcprobe",
		Args:    cobra.NoArgs,
	}
	dir := cmd.Flags().String("state", "", "the controller's state `DIR` (default: the installed controller's, or the usual one)")
	useBroker := brokerFlags(cmd)
	s := serveFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		installation, err := service.LocateController(*dir)
		if err != nil {
			return err
		}
		if _, err := s.hook(); err != nil {
			return err
		}
		if s.notify = cmp.Or(s.notify, os.Getenv(notifyVariable)); s.backups.dir != "" {
			if s.backups.dir, err = filepath.Abs(s.backups.dir); err != nil {
				return err
			}
		}
		given := map[string]string{}
		for _, name := range savedFlags {
			if f := cmd.Flag(name); f.Changed || f.Value.String() != f.DefValue {
				given[name] = f.Value.String()
			}
		}
		if cmd.Flags().Changed("broker") {
			given["listen"], given["advertise"] = "", ""
		}
		defer watchForNewLab(cmd, installation.Dir)()
		if err := installation.InstallController(cmd.Context(), given, func() error { return useBroker(cmd.Context(), installation.Dir) }); err != nil {
			return err
		}
		done := fmt.Sprintf("The controller, tcprobe %s, runs as a service, with its state in %s.", version.String(), installation.Dir)
		record(cmd, installation.Dir, done)
		say(cmd, `%s Let agents through the firewall to its port, and make a token with "tcprobe invite".`, done)
		return nil
	}
	return cmd
}

func serveUninstallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "uninstall",
		Short: "Stop and remove the controller's service",
		Long:  "Stops and removes the controller's service. The lab, its backups and the saved flags stay.",
		Args:  cobra.NoArgs,
	}
	dir := cmd.Flags().String("state", "", "the controller's state `DIR` (default: the installed controller's)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		installation, err := service.LocateController(*dir)
		if err != nil {
			return err
		}
		if err := installation.Uninstall(cmd.Context(), false); err != nil {
			return err
		}
		done := "The controller's service is uninstalled."
		if _, err := os.Stat(filepath.Join(installation.Dir, store.File)); err == nil {
			done += " The lab stays in " + installation.Dir + "."
			record(cmd, installation.Dir, done)
		}
		say(cmd, "%s", done)
		return nil
	}
	return cmd
}
