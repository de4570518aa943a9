//go:build !windows

package service

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
)

// host does a service's work as the service manager's child, until it is told to stop.
func host(ctx context.Context, _ string, _ bool, run work) error { return run(ctx, journal, func() {}) }

// lowerPriority has nothing to do: the agent's unit file sets its priority.
func lowerPriority() {}

func checkPriority() []doctor.Finding { return nil }

// journal starts a line with its syslog priority, as the journal reads them.
func journal(level slog.Level, line string) {
	priority := map[slog.Level]int{slog.LevelDebug: 7, slog.LevelInfo: 6, slog.LevelWarn: 4, slog.LevelError: 3}[level]
	fmt.Fprintf(os.Stderr, "<%d>%s\n", priority, line)
}
