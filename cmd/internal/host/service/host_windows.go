package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	kardianos "github.com/kardianos/service"
	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc"
)

const eventLog = "Event Viewer, under Windows Logs > Application, source "

// host does a service's work as the service manager's child, or with user as the logon entry's, until it is told to stop.
func host(ctx context.Context, name string, user bool, run work) error {
	if !user {
		// Go turns console events, such as a logoff, into signals. Only the service manager stops a service.
		ctx = context.WithoutCancel(ctx)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p := &program{ready: make(chan struct{}), done: make(chan struct{}), cancel: cancel}
	control, err := kardianos.New(p, &kardianos.Config{Name: name})
	if err != nil {
		return err
	}
	if user {
		if err := watchStopEvent(cancel); err != nil {
			return err
		}
		return run(ctx, eventSink(control), func() {})
	}

	// control.Run would guess from the session whether this is a service, which is wrong under Wine.
	dispatcher := make(chan error, 1)
	go func() {
		dispatcher <- svc.Run(name, control.(svc.Handler))
		cancel()
	}()
	// After an error the process ends with no word to the manager, which counts that as a failure and restarts it.
	if err := run(ctx, eventSink(control), func() { close(p.ready) }); err != nil {
		return err
	}
	close(p.done)
	if err := <-dispatcher; err != nil {
		return fmt.Errorf("--service is for the service manager: %w", err)
	}
	return nil
}

// program answers the service manager.
type program struct {
	ready, done chan struct{}
	cancel      context.CancelFunc
}

// Start keeps the service "starting" until it is ready.
func (p *program) Start(kardianos.Service) error {
	<-p.ready
	return nil
}

// Stop returns before Windows, or kardianos/service, would give up on it.
func (p *program) Stop(kardianos.Service) error {
	p.cancel()
	select {
	case <-p.done:
	case <-time.After(15 * time.Second):
	}
	return nil
}

// watchStopEvent holds the stop event until the process ends, and calls stop when it is set.
func watchStopEvent(stop func()) error {
	eventName, err := stopEvent()
	if err != nil {
		return err
	}
	event, err := windows.CreateEvent(nil, 1, 0, eventName)
	if errors.Is(err, windows.ERROR_ALREADY_EXISTS) {
		return errors.New("this user's agent is already running")
	} else if err != nil {
		return err
	}
	go func() {
		_, _ = windows.WaitForSingleObject(event, windows.INFINITE)
		stop()
	}()
	return nil
}

// eventSink logs to the event log. An agent that cannot log still works, and "agent status" shows its last error.
func eventSink(control kardianos.Service) logSink {
	events, err := control.SystemLogger(nil)
	return func(level slog.Level, line string) {
		switch {
		case err != nil:
		case level >= slog.LevelError:
			_ = events.Error(line)
		case level >= slog.LevelWarn:
			_ = events.Warning(line)
		default:
			_ = events.Info(line)
		}
	}
}
