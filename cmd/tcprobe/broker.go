package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// passwordVariable holds the broker's password, where other users cannot read it as they can a command line.
const passwordVariable = "TCPROBE_BROKER_PASSWORD"

// brokerFlags adds --broker and its credentials. The function that it returns makes a state use that broker.
func brokerFlags(cmd *cobra.Command) func(ctx context.Context, state string) error {
	flags := cmd.Flags()
	address := flags.String("broker", "", "use the lab's own MQTT broker at `URL` from now on: tcp, mqtt, ssl, mqtts, ws or wss://[USER@]HOST:PORT; commas part the nodes of a cluster")
	password := flags.String("broker-password-file", "", "read the broker's password from `FILE` (default: $"+passwordVariable+")")
	ca := flags.String("broker-ca", "", "trust the authorities in this PEM `FILE`, and not the system's")
	cert := flags.String("broker-cert", "", "show the broker the client certificate in this PEM `FILE`")
	key := flags.String("broker-key", "", "the PEM `FILE` with that certificate's key (default: the same file)")
	return func(ctx context.Context, state string) error {
		if !flags.Changed("broker") {
			if *password+*ca+*cert+*key != "" {
				return errors.New("credentials belong to a broker: give its URL with --broker too")
			}
			return nil
		}
		b, err := controller.ParseBroker(*address)
		if err != nil {
			return fmt.Errorf("--broker: %w", err)
		}
		secret, passwordErr := readCredential("broker-password-file", *password)
		var caErr, certErr error
		b.CA, caErr = readCredential("broker-ca", *ca)
		b.Cert, b.Key, certErr = readCertificate("broker", *cert, *key)
		if err := cmp.Or(passwordErr, caErr, certErr); err != nil {
			return err
		}
		if b.Password = cmp.Or(strings.Trim(string(secret), "\r\n"), b.Password); b.Password == "" && b.Username != "" {
			b.Password = os.Getenv(passwordVariable)
		}
		defer watchForNewLab(cmd, state)()
		defer watchSettings(cmd, state)()
		return controller.UseBroker(ctx, state, b)
	}
}

// readCertificate reads the files of the flags --PREFIX-cert and --PREFIX-key.
func readCertificate(prefix, certFile, keyFile string) (cert, key []byte, err error) {
	if certFile == "" && keyFile != "" {
		return nil, nil, fmt.Errorf("--%s-key needs --%[1]s-cert", prefix)
	}
	if cert, err = readCredential(prefix+"-cert", certFile); err == nil {
		key, err = readCredential(prefix+"-key", cmp.Or(keyFile, certFile))
	}
	return cert, key, err
}

// readCredential reads a small text file, as any editor may have saved it. No path gives no data.
func readCredential(flag, path string) ([]byte, error) {
	const limit = 300 << 10 // above a system's whole bundle of authorities
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	defer file.Close()
	switch data, err := io.ReadAll(io.LimitReader(text.Decode(file), limit+1)); {
	case err != nil:
		return nil, fmt.Errorf("--%s: %w", flag, err)
	case len(data) > limit || strings.TrimSpace(string(data)) == "":
		return nil, fmt.Errorf("--%s: %s is empty, or above the limit of %d KiB: check that it is the right file", flag, path, limit>>10)
	default:
		return data, nil
	}
}

// controllerLog writes to standard error. Its handler quotes whatever a terminal would obey.
func controllerLog(cmd *cobra.Command, level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
}
