//go:build !windows

package service

import (
	"context"
	"fmt"
	"log/slog"
	"os"
)

// Host runs the agent as the service manager's child, until it is told to stop.
func Host(ctx context.Context, o Options, _ bool) error {
	return serve(ctx, o, journal, func() {})
}

// journal starts a line with its syslog priority, as the journal reads them.
func journal(level slog.Level, line string) {
	priority := map[slog.Level]int{slog.LevelDebug: 7, slog.LevelInfo: 6, slog.LevelWarn: 4, slog.LevelError: 3}[level]
	fmt.Fprintf(os.Stderr, "<%d>%s\n", priority, line)
}
