package feature

import "github.com/tcprobe/tcprobe/twin"

// stageRow is a feature that only some twins have. value gives nil for the others, and rivals lists what the evidence refutes.
func stageRow(name, title, reason string, value func(twin.Model) any, rivals func(*reader) []rival) row {
	return row{name: name, title: title, optional: true, value: value, read: func(s *reader) Reading {
		switch values := possible(s, value); {
		case value(s.Twin) == nil:
			return Reading{}
		case len(values) == 1 && s.Complete:
			return exact(values[0], s.against(rivals(s)...)...).because(reason)
		}
		return unknown("no vector was found in these formats that tells %v from every other value", value(s.Twin))
	}}
}
