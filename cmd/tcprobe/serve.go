package main

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/host/notify"
	"github.com/tcprobe/tcprobe/cmd/internal/view/web"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
)

func init() { commands = append(commands, serveCommand) }

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the broker, send the jobs and collect the results",
		Long: `Runs until it is interrupted. The other commands work beside it, given the same --state.
The state remembers --listen, --advertise and --broker. At first the broker is the embedded one, on port 8883.`,
		Example: `  tcprobe serve
  tcprobe serve --listen :8883 --advertise lab.example.org --http 8080
  tcprobe serve --broker mqtts://tcprobe@mqtt.example.org --broker-password-file password.txt`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	var config controller.Config
	state, useBroker := stateFlag(cmd), brokerFlags(cmd)
	cmd.Flags().StringVar(&config.Listen, "listen", "", "run the embedded broker on `HOST:PORT`")
	cmd.Flags().StringVar(&config.Advertise, "advertise", "", "the `HOST[:PORT]` that tokens give for the embedded broker (default: this machine's addresses)")
	address := cmd.Flags().String("http", "", "also serve the web page, /healthz and /metrics on `HOST:PORT`; a port alone means loopback")
	verbose := cmd.Flags().Bool("verbose", false, "also log each connection, and what the embedded broker says")
	cmd.MarkFlagsMutuallyExclusive("listen", "broker")
	cmd.MarkFlagsMutuallyExclusive("advertise", "broker")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config.State, config.Log = *state, controllerLog(cmd, slog.LevelInfo)
		if *verbose {
			config.Log = controllerLog(cmd, slog.LevelDebug)
		}
		if err := useBroker(cmd.Context(), *state); err != nil {
			return err
		}
		config.Ready = watchForNewLab(cmd, *state)
		defer config.Ready()
		return serveAll(cmd.Context(), config, *address)
	}
	return cmd
}

// serveAll runs the controller, and the web page if it has an address. The failure of either ends both.
func serveAll(ctx context.Context, config controller.Config, address string) error {
	group, ctx := errgroup.WithContext(ctx)
	if address != "" {
		s, err := store.Create(config.State)
		if err != nil {
			return err
		}
		defer s.Close()
		site, err := web.Listen(address, s, config.Log)
		if err != nil {
			return err
		}
		facts := []any{"url", site.URL()}
		if site.SecretFile != "" {
			facts = append(facts, "password_file", site.SecretFile)
		}
		config.Log.Info("serving the web page", facts...)
		group.Go(func() error { return site.Serve(ctx) })
	}
	var turned atomic.Bool
	config.Alive = func() { turned.Store(true) }
	ready := config.Ready
	config.Ready = func() {
		ready()
		notify.Ready(ctx, func(context.Context) error {
			if !turned.Swap(false) {
				return errors.New("the main loop has stalled")
			}
			return nil
		})
	}
	group.Go(func() error { return controller.Serve(ctx, config) })
	return group.Wait()
}
