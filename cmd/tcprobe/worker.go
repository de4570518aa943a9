package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/internal/device/worker"
)

func init() { commands = append(commands, newWorker) }

// newWorker answers someone who saw the worker in a list of processes. A real worker never reaches main.
func newWorker() *cobra.Command {
	return &cobra.Command{
		Use:    worker.Command,
		Short:  "Call a GPU's driver on behalf of another tcprobe",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return errors.New(`tcprobe starts its worker by itself, to call a GPU's driver. To test a GPU, run "tcprobe doctor"`)
		},
	}
}
