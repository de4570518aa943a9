package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

func init() {
	commands = append(commands, backupCommand, restoreCommand)
	doctorChecks = append(doctorChecks, checkDatabase)
}

func oneFile(_ *cobra.Command, args []string) error {
	if len(args) != 1 || args[0] == "" || args[0] == "-" {
		return errors.New("name one file, such as tcprobe-backup.db")
	}
	return nil
}

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Write the whole lab to one file",
		Long: `Writes the controller's key, the agents, the tokens, the jobs and every result to FILE, while "serve" runs or not.
The file holds secrets, so guard it. It replaces an earlier backup of this lab, and no other file.
It changes nothing: the backup of an older release's lab is one that the older release can open.`,
		GroupID: fleetGroup,
		Args:    oneFile,
	}
	state, format := stateFlag(cmd), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		contents, err := store.Backup(cmd.Context(), *state, args[0])
		if err != nil {
			return err
		}
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), contents)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, with %s. It holds the lab's key, so guard it.\n", text.Line(args[0]), describeContents(contents))
		return err
	}
	return cmd
}

func describeContents(c store.Contents) string {
	return number.Count(c.Agents, "agent") + ", " + number.Count(c.Jobs, "job") + " and " + number.Count(c.Results, "result")
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Go back to a backup, and say what that undoes",
		Long: `Checks FILE, and makes it the lab's database. Stop "serve" first. The database that was there is kept in a folder
beside it, and machines that it had revoked stay revoked. Agents then send again, or probe again, what the backup lacks.`,
		GroupID: fleetGroup,
		Args:    oneFile,
	}
	state, format := stateFlag(cmd), formatFlag(cmd)
	force := cmd.Flags().Bool("force", false, "restore even over the database of another lab")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r, err := store.Restore(cmd.Context(), *state, args[0], *force)
		if err != nil {
			return err
		}
		record(cmd, *state, "Went back to "+minute(r.Taken)+".")
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), r)
		}
		return tellRestoration(cmd.OutOrStdout(), *state, r)
	}
	return cmd
}

func tellRestoration(w io.Writer, state string, r store.Restoration) error {
	lines := []string{fmt.Sprintf("Restored %s to %s, with %s.", state, minute(r.Taken), describeContents(r.Contents))}
	if r.Replaced != "" {
		lines = append(lines, "The earlier database is in "+r.Replaced+". Delete that once all is well.")
	}
	list := func(what string, names []string) {
		const shown = 20
		if more := len(names) - shown; more > 0 {
			names = append(names[:shown:shown], fmt.Sprintf("and %d more", more))
		}
		if len(names) > 0 {
			lines = append(lines, "- "+what+": "+strings.Join(names, ", "))
		}
	}
	if u := r.Undone; u != nil {
		lines = append(lines, "Since the backup:")
		before := len(lines)
		list("These were revoked, and stay revoked", u.Revoked)
		list(`These joined, and need a new token from "tcprobe invite" unless theirs is in the backup; they keep their identity`, u.Unknown)
		list(`These were replaced, and are listed again: repeat "tcprobe agents replace"`, u.Replaced)
		list("These jobs were made, and are gone; their results come back into the history", slices.DeleteFunc(slices.Clone(u.Jobs),
			func(job string) bool { return slices.Contains(u.VectorJobs, job) }))
		list("These jobs of your own vectors are gone with their answers, and must be run again", u.VectorJobs)
		list(`These jobs were repeated, and must be started again with "tcprobe run --every"`, u.Series)
		list("These repeated jobs were cancelled, and stay cancelled", u.Cancelled)
		list("These jobs ended, and are open again", u.Reopened)
		list("Results were imported from these, and must be imported again", u.Imports)
		list("These tokens were made, and no longer work", u.Tokens)
		list(`These tokens were used, and have those uses again; see "tcprobe tokens"`, u.Revived)
		if u.Results > 0 {
			lines = append(lines, "- Agents delivered "+number.Count(u.Results, "result")+". They send again those that they have kept.")
		}
		if len(lines) == before {
			lines = append(lines, "- No agent, token, job or result was added or shut out.")
		}
		lines = append(lines, "Any later name, label, deletion or change of broker is undone. Hours and pauses stay as they were last set.")
	}
	if r.Undone == nil || r.Undone.Partial {
		lines = append(lines, "No later database of this lab could be read in full, so check by hand what has happened since the backup:",
			`- Machines that were revoked, and tokens that were withdrawn, may be let in again. See "tcprobe agents" and "tcprobe tokens".`,
			`- Machines that joined need a new token from "tcprobe invite". The log of "serve" shows each that it turns away.`,
			"- Jobs, the answers to your own vectors, and imports are gone. Agents send again the other results that they have kept.")
	}
	if len(r.Repeated) > 0 {
		lines = append(lines, `These jobs are repeated until "tcprobe cancel": `+strings.Join(r.Repeated, ", "))
	}
	for _, line := range append(lines, `Now start "tcprobe serve".`) {
		if _, err := fmt.Fprintln(w, text.Line(line)); err != nil {
			return err
		}
	}
	return nil
}

// checkDatabase reads the whole database, if the folder is a controller's that this user may read.
func checkDatabase(ctx context.Context, dir string) []doctor.Finding {
	if dir == "" {
		dir = statedir.Controller()
	}
	switch err := store.Examine(ctx, dir); {
	case errors.Is(err, store.ErrNoState), errors.Is(err, fs.ErrPermission):
		return nil
	case errors.Is(err, store.ErrDamaged):
		detail, remedy, _ := strings.Cut(err.Error(), `: stop "`)
		return []doctor.Finding{{Check: "database", Status: doctor.Failed, Detail: detail, Remedy: `Stop "` + remedy}}
	case err != nil:
		return []doctor.Finding{{Check: "database", Status: doctor.Failed, Detail: err.Error(), Remedy: "Check the controller's state folder, " + dir}}
	}
	return []doctor.Finding{{Check: "database", Status: doctor.OK, Detail: "the controller's database in " + dir + " is sound"}}
}
