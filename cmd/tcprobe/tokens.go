package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/service"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, tokensCommand) }

func tokensCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "tokens",
		Short:   "List the tokens, or withdraw one",
		Long:    `Lists the tokens that "tcprobe invite" has made, and the machines that joined with each. It shows no secret.`,
		GroupID: fleetGroup,
		Args:    cobra.NoArgs,
	}
	cmd.AddCommand(withdrawCommand())
	state, format := stateFlag(cmd), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		s, err := store.Open(*state)
		if err != nil {
			return err
		}
		defer s.Close()
		tokens, err := s.Tokens(cmd.Context())
		if err != nil {
			return err
		}
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"tokens": tokens})
		}
		return page.Text(cmd.OutOrStdout(), tokensPage(tokens))
	}
	return cmd
}

func tokensPage(tokens []store.Token) page.Section {
	const newest = 20
	if len(tokens) == 0 {
		return page.Titled("No tokens", page.Para{Text: `Make one with "tcprobe invite".`})
	}
	table := page.Table{Head: []string{"Token", "State", "Uses left", "Expires", "Joined with it"}}
	open := 0
	for i, t := range tokens {
		row := page.Cells(t.ID, strings.ReplaceAll(t.State, "_", " "), number.Grouped(t.Uses), minute(t.Expires), number.Some(t.Agents, 5))
		if t.Open() {
			row[1].Tone = page.Warn
			open++
		}
		if t.Open() || i < newest {
			table.Rows = append(table.Rows, row)
		}
	}
	if hidden := len(tokens) - len(table.Rows); hidden > 0 {
		table.Notes = []string{fmt.Sprintf("Left out: %s. --format json lists them all.", number.Count(hidden, "spent token"))}
	}
	return page.Titled(fmt.Sprintf("%s, %s open", number.Count(len(tokens), "token"), number.Grouped(open)), table)
}

func withdrawCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "withdraw (ID... | TOKEN | - | --all)",
		Short: "Stop a token from admitting more machines",
		Long: `Withdraws tokens, given by their IDs in "tcprobe tokens" or in full; "-" reads one from standard input.
The machines that have joined stay. They are listed, so that you can revoke any that you do not know.`,
		Example: `  tcprobe tokens withdraw 5d41402abc4b2a76
  tcprobe tokens withdraw - < token.txt
  tcprobe tokens withdraw --all`,
	}
	all := cmd.Flags().Bool("all", false, "withdraw every open token")
	return chore(cmd, func(s *store.Store, args []string) (any, string, error) {
		if *all == (len(args) > 0) {
			return nil, "", errors.New(`name the tokens, which "tcprobe tokens" lists, or give --all`)
		}
		ids, err := tokenIDs(cmd, args)
		if err != nil {
			return nil, "", err
		}
		settings, err := s.Settings(cmd.Context())
		if err != nil {
			return nil, "", err
		}
		tokens, err := s.Withdraw(cmd.Context(), ids...)
		return map[string]any{"withdrawn": tokens}, describeWithdrawal(tokens, settings.Outside != nil), err
	})
}

// tokenIDs takes IDs as they are, and finds the ID of each whole token.
func tokenIDs(cmd *cobra.Command, args []string) (ids []string, err error) {
	const longestID = 32
	for _, arg := range args {
		if arg == "-" {
			if arg, err = service.Token("", arg, cmd.InOrStdin()); err != nil {
				return nil, err
			}
		}
		if len(arg) > longestID {
			token, err := protocol.ParseToken(arg)
			if err != nil {
				return nil, err
			}
			arg = token.Invitation()
		}
		ids = append(ids, arg)
	}
	return ids, nil
}

func describeWithdrawal(tokens []store.Token, outside bool) string {
	if len(tokens) == 0 {
		return "No token is open."
	}
	var b strings.Builder
	for _, t := range tokens {
		if t.Open() {
			fmt.Fprintf(&b, "Withdrew %s, which had %s left.\n", t.ID, number.Count(t.Uses, "use"))
		} else {
			fmt.Fprintf(&b, "%s was already %s.\n", t.ID, strings.ReplaceAll(t.State, "_", " "))
		}
		if len(t.Agents) > 0 {
			fmt.Fprintf(&b, "  These joined with it, and stay unless you revoke them: %s\n", text.Line(strings.Join(t.Agents, ", ")))
		}
	}
	if outside {
		b.WriteString("A token also holds credentials for your broker. If one has leaked, change those there.\n")
	}
	return b.String()
}
