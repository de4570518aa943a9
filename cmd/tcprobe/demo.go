package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/demo"
	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/cmd/internal/view/web"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

func init() { commands = append(commands, demoCommand) }

// demoVerify is fewer vectors than a real run takes, so that the demo is quick on a small machine.
const demoVerify = 20_000

const whatNext = `
What to try next
----------------
  tcprobe probe --evidence                   this machine's devices, with the evidence
  tcprobe diff sim:a100 sim:h100 --in fp16   why two GPUs give different bits
  tcprobe demo --http                        a larger simulated lab, in your browser
  tcprobe serve                              your own lab: then "tcprobe invite" for each machine
`

func demoCommand() *cobra.Command {
	const anyPort = "127.0.0.1:0"
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the whole system on this machine, in one command",
		Long: `Starts a broker, a controller and three agents on loopback, sends one job, and prints what came back. One agent has
this machine's real devices; the others have a simulated RTX 3060 and Ada 1000. It keeps nothing.

With --http it builds a larger simulated lab, and serves its web page until you press Ctrl-C.`,
		Example: `  tcprobe demo
  tcprobe demo --http
  tcprobe demo --http 8080`,
		GroupID: localGroup,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 || len(args) == 1 && cmd.Flag("http").Value.String() != anyPort {
				return errors.New(`demo takes only flags: see "tcprobe demo --help"`)
			}
			return nil
		},
	}
	format := formatFlag(cmd, report.Exports()...)
	address := cmd.Flags().String("http", "", "serve a varied simulated lab as a web page, on `HOST:PORT` or any free port of loopback")
	cmd.Flag("http").NoOptDefVal = anyPort
	cmd.MarkFlagsMutuallyExclusive("http", "format")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 { // a flag with an optional value leaves "--http 8080" as an argument
			*address = args[0]
		}
		if *address != "" {
			return serveDemo(cmd, *address)
		}
		return printDemo(cmd, *format)
	}
	return cmd
}

// probeDemo runs the suite on every machine.
func probeDemo(d *demo.Lab) error {
	bar := newProgress("Probing", -1)
	defer func() { _ = bar.Finish() }()
	return d.Job(controller.Request{All: true, Verify: demoVerify}, func(finished, agents int) {
		bar.ChangeMax(agents)
		_ = bar.Set(finished)
	})
}

func printDemo(cmd *cobra.Command, format string) error {
	var l *lab.Lab
	err := demo.Run(cmd.Context(), demo.Small(), func(ctx context.Context, d *demo.Lab) (err error) {
		if err = probeDemo(d); err == nil {
			l, err = lab.Load(ctx, d.Store)
		}
		return err
	})
	if err != nil {
		return err
	}
	// The folder is gone by now, so a closed pipe leaves nothing behind.
	const story = "A broker, a controller and three agents ran on loopback. One job went out over MQTT, and came back as signed CBOR."
	err = report.Summary(l, "The tcprobe demo", story).Write(cmd.Context(), cmd.OutOrStdout(), format)
	if err == nil && format == "text" {
		_, err = io.WriteString(cmd.OutOrStdout(), whatNext)
	}
	if err != nil {
		return err
	}
	return probeStatus(l)
}

func serveDemo(cmd *cobra.Command, address string) error {
	if _, err := web.Address(address); err != nil {
		return err
	}
	return demo.Run(cmd.Context(), demo.Varied(), func(ctx context.Context, d *demo.Lab) error {
		log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		site, err := web.Listen(address, d.Store, log)
		if err != nil {
			return err
		}
		stopped := make(chan error, 1)
		go func() { stopped <- site.Serve(ctx) }()
		say := func(format string, args ...any) {
			fmt.Fprintln(cmd.ErrOrStderr(), text.Lines(fmt.Sprintf(format, args...)))
		}
		say("The lab fills in as its results arrive. Every device but this machine's is simulated. Open this page:")
		fmt.Fprintln(cmd.OutOrStdout(), site.URL())
		if site.SecretFile != "" {
			say("Its password is in %s", site.SecretFile)
		}
		if err = probeDemo(d); err == nil {
			err = d.Enliven(demoVerify)
		}
		if err != nil && ctx.Err() == nil {
			return err
		} else if err == nil {
			say("The lab is complete. Other commands can read it too:\n  tcprobe report --check --state %s\nPress Ctrl-C to stop.", d.Store.Dir)
		}
		return <-stopped
	})
}
