//go:build !linux && !windows

package service

import "errors"

// absent stands in where the agent cannot be a service. Every operation asks for the state first.
type absent struct{ manager }

func (absent) stateDir() string { return "" }

func (absent) state() (State, error) {
	return NotInstalled, errors.New(`tcprobe can be a service on Linux and Windows only: use "tcprobe agent run" or "tcprobe serve" here`)
}

func (s *Service) locate() error {
	s.manager = absent{}
	return nil
}
