package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/host/notify"
	"github.com/tcprobe/tcprobe/cmd/internal/host/service"
	"github.com/tcprobe/tcprobe/cmd/internal/view/web"
	"github.com/tcprobe/tcprobe/cmd/internal/view/webhook"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
)

func init() { commands = append(commands, serveCommand) }

// notifyVariable holds the webhook's URL, where other users cannot read it as they can a command line.
const notifyVariable = "TCPROBE_NOTIFY"

// serving is what the flags of serve ask for.
type serving struct {
	controller.Config
	http, notify string
	backups      backups
	verbose      bool
}

// serveFlags adds the flags that serve and serve install share.
func serveFlags(cmd *cobra.Command) *serving {
	var s serving
	flags := cmd.Flags()
	flags.StringVar(&s.Listen, "listen", "", "run the embedded broker on `HOST:PORT`")
	flags.StringVar(&s.Advertise, "advertise", "", "the `HOST[:PORT]` of the embedded broker, for tokens and enrolled agents (default: this machine's addresses)")
	flags.StringVar(&s.http, "http", "", "also serve the web page, /healthz and /metrics on `HOST:PORT`; a port alone means loopback")
	flags.StringVar(&s.notify, "notify", "", "post what needs attention to the webhook at `URL`, as of Slack or Mattermost (default: $"+notifyVariable+")")
	flags.StringVar(&s.backups.dir, "backups", "", "make a backup each day in `DIR`")
	flags.IntVar(&s.backups.keep, "keep-backups", 7, "keep the last `N` daily backups")
	flags.BoolVar(&s.verbose, "verbose", false, "also log each connection, and what the embedded broker says")
	cmd.MarkFlagsMutuallyExclusive("listen", "broker")
	cmd.MarkFlagsMutuallyExclusive("advertise", "broker")
	return &s
}

// hook returns the webhook, or nil if there is none.
func (s *serving) hook() (*webhook.Hook, error) {
	address := cmp.Or(s.notify, os.Getenv(notifyVariable))
	if address == "" {
		return nil, nil
	}
	hook, err := webhook.New(address)
	if err != nil {
		return nil, fmt.Errorf("--notify: %w", err)
	}
	return hook, nil
}

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the broker, send the jobs and collect the results",
		Long: `Runs until it is interrupted. The other commands work beside it, given the same --state.
The state remembers --listen, --advertise and --broker. At first the broker is the embedded one, on port 8883.`,
		Example: `  tcprobe serve
  tcprobe serve --listen :8883 --advertise lab.example.org --http 8080
  tcprobe serve --notify https://chat.example.org/hooks/KEY --backups /mnt/safe/tcprobe
  tcprobe serve --broker mqtts://tcprobe@mqtt.example.org --broker-password-file password.txt`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	cmd.AddCommand(serveInstallCommand(), serveUninstallCommand())
	state, useBroker := stateFlag(cmd), brokerFlags(cmd)
	s := serveFlags(cmd)
	test := cmd.Flags().Bool("notify-test", false, "only post a test to the webhook of --notify, and exit")
	hosted := cmd.Flags().Bool("service", false, "") // the installer's own: a service manager is the parent
	_ = cmd.Flags().MarkHidden("service")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *hosted || *test {
			if err := useSavedFlags(cmd, *state); err != nil {
				return err
			}
		} else if cmd.Flags().Changed("notify") && s.notify == "" {
			return errors.New("--notify is empty: give the URL of a webhook")
		}
		hook, err := s.hook()
		if err != nil {
			return err
		} else if *test {
			return testHook(cmd, hook)
		}
		level := slog.LevelInfo
		if s.verbose {
			level = slog.LevelDebug
		}
		run := func(ctx context.Context, log *slog.Logger, ready func()) error {
			if err := useBroker(ctx, *state); err != nil {
				return err
			}
			tell, note := watchForNewLab(cmd, *state), watchSettings(cmd, *state)
			defer tell()
			s.State, s.Log, s.Ready = *state, log, func() {
				tell()
				note()
				ready()
			}
			return s.serve(ctx, hook)
		}
		if *hosted {
			return service.HostController(cmd.Context(), *state, level, run)
		}
		return run(cmd.Context(), controllerLog(cmd, level), func() {})
	}
	return cmd
}

func testHook(cmd *cobra.Command, hook *webhook.Hook) error {
	if hook == nil {
		return errors.New("--notify-test needs a webhook: give its URL with --notify")
	}
	if err := hook.Test(cmd.Context()); err != nil {
		return err
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), "The webhook took the test.")
	return err
}

// serve runs the controller, and beside it the web page, the webhook and the backups if they are asked for.
func (s *serving) serve(ctx context.Context, hook *webhook.Hook) error {
	if s.backups.dir != "" {
		if err := s.backups.open(); err != nil {
			return err
		}
	}
	db, err := store.Create(s.State)
	if err != nil {
		return err
	}
	defer db.Close()
	group, ctx := errgroup.WithContext(ctx)
	if s.http != "" {
		site, err := web.Listen(s.http, db, s.Log)
		if err != nil {
			return err
		}
		facts := []any{"url", site.URL()}
		if site.SecretFile != "" {
			facts = append(facts, "password_file", site.SecretFile)
		}
		s.Log.Info("serving the web page", facts...)
		group.Go(func() error { return site.Serve(ctx) })
	}
	var turned atomic.Bool
	var duties sync.WaitGroup
	defer duties.Wait()
	config := s.Config
	config.Alive = func() { turned.Store(true) }
	config.Ready = func() { // only now is this the lab's one controller
		duties.Go(func() {
			s.Ready()
			notify.Ready(ctx, func(context.Context) error {
				if !turned.Swap(false) {
					return errors.New("the main loop has stalled")
				}
				return nil
			})
			_ = db.ClearFaults(ctx) // any that lasts is met again
			if hook != nil {
				duties.Go(func() { hook.Watch(ctx, db, s.Log) })
			}
			if s.backups.dir != "" {
				s.backups.run(ctx, db, s.Log)
			}
		})
	}
	group.Go(func() error { return controller.Serve(ctx, config) })
	return group.Wait()
}
