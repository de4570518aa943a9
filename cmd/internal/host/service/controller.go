package service

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
)

// flagsFile, in the controller's state folder, holds the flags of its service. A webhook's URL is a secret, and any user
// can read a service's own arguments.
const flagsFile = "service.json"

const flagsVersion = 1

type savedFlags struct {
	Version int               `json:"version"`
	Flags   map[string]string `json:"flags"`
}

// LocateController returns the installation of the controller. An empty dir means the state folder that it was installed
// with, or else the usual one.
func LocateController(dir string) (*Service, error) {
	return locate(&Service{controller: true}, dir)
}

// ControllerFlags returns the flags that an install has saved in a state folder, by name.
func ControllerFlags(dir string) (map[string]string, error) {
	saved, path := savedFlags{Flags: map[string]string{}}, filepath.Join(dir, flagsFile)
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case json.NewDecoder(text.Decode(bytes.NewReader(data))).Decode(&saved) != nil || saved.Flags == nil:
		return nil, fmt.Errorf(`%s is damaged: delete it, and run "tcprobe serve install" with the service's flags`, path)
	case saved.Version > flagsVersion:
		return nil, fmt.Errorf("%s is of version %d, and this tcprobe knows %d: upgrade tcprobe", path, saved.Version, flagsVersion)
	}
	return saved.Flags, nil
}

// InstallController installs or upgrades the controller's service from the running program, and starts it. The flags
// that are given replace the saved ones, and an empty value takes one away. configure is called while the service is
// stopped. After an error the service is as it was.
func (s *Service) InstallController(ctx context.Context, given map[string]string, configure func() error) error {
	if _, err := s.manager.state(); err != nil {
		return err
	}
	if err := cmp.Or(s.manager.permit(), s.sameDir()); err != nil {
		return err
	}
	flags, err := ControllerFlags(s.Dir)
	if err != nil {
		return err
	}
	maps.Copy(flags, given)
	maps.DeleteFunc(flags, func(_, value string) bool { return value == "" })
	s.backups = flags["backups"]
	if err := errors.Join(checkOwnFolder(s.Dir, "--state", store.File), checkOwnFolder(s.backups, "--backups", "tcprobe-daily-")); err != nil {
		return err
	}
	document, err := json.MarshalIndent(savedFlags{flagsVersion, flags}, "", "  ")
	if err != nil {
		return err
	}
	return s.transaction(func(undo *rollback) error {
		return s.replace(ctx, undo, func() error {
			if err := undo.write(filepath.Join(s.Dir, flagsFile), document, 0o600); err != nil {
				return err
			}
			return configure()
		})
	})
}

// checkOwnFolder refuses a folder that holds things, and none whose name starts as the service's own do. An install
// takes over its permissions.
func checkOwnFolder(dir, flag, prefix string) error {
	entries, _ := os.ReadDir(dir) // the install makes it, or says why it cannot
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool {
		return slices.Contains([]string{failureFile, flagsFile, "lost+found"}, e.Name()) || strings.HasSuffix(e.Name(), ".lock")
	})
	if len(entries) > 0 && !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return strings.HasPrefix(e.Name(), prefix) }) {
		return fmt.Errorf("%s holds %s, and the service would take it over: give %s a folder of its own", dir, entries[0].Name(), flag)
	}
	return nil
}

// HostController runs the controller as the service manager's child, until it is told to stop. run calls ready once it serves.
func HostController(ctx context.Context, dir string, level slog.Level, run func(ctx context.Context, log *slog.Logger, ready func()) error) error {
	return host(ctx, controllerName, false, func(ctx context.Context, sink logSink, ready func()) error {
		log := sink.logger(level)
		err := run(ctx, log, func() {
			clearFailure(dir)
			ready()
		})
		if err != nil {
			log.Error("the controller has stopped", "error", err)
			noteFailure(dir, err)
		}
		return err
	})
}
