package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/cmd/internal/host/notify"
	"github.com/tcprobe/tcprobe/cmd/internal/host/settings"
	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
)

// failureFile, in the state folder, holds the error that last ended the service. A service has no terminal, and this
// lets install, start and status show the cause.
const failureFile = "failure.txt"

// refusedPause keeps an agent that the controller has refused from asking again at every restart.
const refusedPause = 15 * time.Minute

// Options says how to run an agent.
type Options struct {
	Dir      string            // the state folder; empty means the user's
	Settings string            // the settings file; empty means the one in Dir, if there is one
	Chosen   settings.Settings // overrides the file
	Token    string
}

func (o Options) dir() string { return cmp.Or(o.Dir, statedir.User("agent")) }

// config reads the settings. It sets level to theirs.
func (o Options) config(level *slog.LevelVar) (agent.Config, error) {
	if o.Settings != "" && !exists(o.Settings) {
		return agent.Config{}, fmt.Errorf("there is no settings file %s", o.Settings)
	}
	saved, err := settings.Load(cmp.Or(o.Settings, filepath.Join(o.dir(), settings.FileName)))
	s := saved.Override(o.Chosen)
	level.Set(s.LogLevel)
	return agent.Config{State: o.dir(), Join: o.Token, Name: s.Name, Labels: s.Labels, Devices: s.Devices, Hours: s.Hours, Doctor: o.checkUp}, err
}

// Host runs the agent as the service manager's child, or with user as the logon entry's, until it is told to stop.
func Host(ctx context.Context, o Options, user bool) error {
	lowerPriority()
	return host(ctx, agentName, user, func(ctx context.Context, sink logSink, ready func()) error { return serve(ctx, o, sink, ready) })
}

// work is what a service does. It calls ready once it has started.
type work func(ctx context.Context, sink logSink, ready func()) error

// Run runs the agent in the foreground until ctx ends, and logs to w.
func Run(ctx context.Context, o Options, w io.Writer) error {
	var level slog.LevelVar
	config, err := o.config(&level)
	if err != nil {
		return err
	}
	config.Log = slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: &level}))
	lowerPriority()
	return agent.Run(ctx, config)
}

// serve runs the agent for a service manager. It calls ready once the agent has opened its state.
func serve(ctx context.Context, o Options, sink logSink, ready func()) error {
	var level slog.LevelVar
	log := sink.logger(&level)
	var alive, paused atomic.Bool
	config, err := o.config(&level)
	if err == nil {
		config.Log = log
		config.Alive = func() { alive.Store(true) }
		config.Ready = func() {
			clearFailure(o.dir())
			ready()
			notify.Ready(ctx, func(context.Context) error {
				if !alive.Swap(false) && !paused.Load() {
					return errors.New("the agent's main loop is stuck")
				}
				return nil
			})
		}
		err = agent.Run(ctx, config)
	}
	if err == nil {
		return nil
	}
	log.Error("the agent has stopped", "error", err)
	noteFailure(o.dir(), err)
	if errors.Is(err, agent.ErrRefused) {
		paused.Store(true)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(refusedPause):
		}
	}
	return err
}

func noteFailure(dir string, err error) {
	_ = atomicfile.Write(filepath.Join(dir, failureFile), []byte(err.Error()), 0o600) // the log has it too
}

func readFailure(dir string) string {
	root, err := os.OpenRoot(dir) // the service owns the folder, so a link in it must not lead an administrator out
	if err != nil {
		return ""
	}
	defer root.Close()
	failure, _ := root.ReadFile(failureFile)
	return string(failure)
}

func clearFailure(dir string) { _ = os.Remove(filepath.Join(dir, failureFile)) }

// logSink takes each line of a text handler, with its level apart. The system's log adds the time.
type logSink func(level slog.Level, line string)

func (sink logSink) Write(record []byte) (int, error) {
	field, line, _ := strings.Cut(strings.TrimSpace(string(record)), " ")
	var level slog.Level
	_ = level.UnmarshalText([]byte(strings.TrimPrefix(field, "level=")))
	sink(level, line)
	return len(record), nil
}

func (sink logSink) logger(level slog.Leveler) *slog.Logger {
	return slog.New(slog.NewTextHandler(sink, &slog.HandlerOptions{Level: level, ReplaceAttr: dropTime}))
}

func dropTime(groups []string, a slog.Attr) slog.Attr {
	if len(groups) == 0 && a.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return a
}
