package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, inviteCommand) }

func inviteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "invite",
		Short: "Print a token with which a machine joins",
		Long: `Prints a join token, alone, on standard output. It holds the broker's address, the controller's identity and a
secret, so pass it on as you would a password. With an outside broker it also holds the agents' credentials for that
broker: the controller's own, unless --address names a user or --agent-cert is given.`,
		Example: `  tcprobe invite
  tcprobe invite --uses 40 --expires 30d > token.txt
  tcprobe invite --address lab.example.org:8883`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	var invitation controller.Invitation
	state, useBroker, format := stateFlag(cmd), brokerFlags(cmd), formatFlag(cmd)
	cmd.Flags().IntVar(&invitation.Uses, "uses", 1, "let `N` machines join, as from a lab image")
	valid := durationFlag(cmd, "expires", controller.DefaultValid, "how long the token admits machines")
	cmd.Flags().StringVar(&invitation.Address, "address", "", "how agents reach the broker: `HOST[:PORT]` for the embedded one, a URL for an outside one")
	cert := cmd.Flags().String("agent-cert", "", "a PEM `FILE` with the agents' client certificate for an outside broker")
	key := cmd.Flags().String("agent-key", "", "the PEM `FILE` with that certificate's key (default: the same file)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if invitation.Uses < 1 {
			return errors.New("--uses is the number of machines that may join: give 1 or more")
		}
		if invitation.Cert, invitation.Key, err = readCertificate("agent", *cert, *key); err != nil {
			return err
		}
		if err := useBroker(cmd.Context(), *state); err != nil {
			return err
		}
		defer watchForNewLab(cmd, *state)()
		invitation.Valid = *valid
		token, err := controller.Invite(cmd.Context(), *state, invitation)
		if err != nil {
			return err
		}
		read, err := protocol.ParseToken(token)
		if err != nil {
			return err
		}
		expires := time.Now().Add(*valid).UTC().Truncate(time.Second)
		record(cmd, *state, fmt.Sprintf("Token %s, for %s until %s.", read.Invitation(), number.Count(invitation.Uses, "machine"), minute(expires)))
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"token": token, "uses": invitation.Uses, "expires": expires, "broker": read.Broker.URLs})
		}
		if _, err := fmt.Fprintln(cmd.OutOrStdout(), token); err != nil {
			return err
		}
		cmd.PrintErrf("This token admits %s until %s, through %s.\nOn a workstation, run: tcprobe agent install --join TOKEN\n",
			number.Count(invitation.Uses, "machine"), minute(expires), text.Line(read.Broker.String()))
		return nil
	}
	return cmd
}
