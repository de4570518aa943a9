package protocol

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

var errBodies = errors.New("a message has one body")

// validate checks all that can be checked without knowing the state of either side.
func (m Message) validate() error {
	bodies := 0
	for _, set := range []bool{m.Hello != nil, m.Result != nil, m.Goodbye != nil, m.RollCall != nil, m.Challenge != nil,
		m.Refusal != nil, m.Sync != nil, m.Job != nil, m.Receipt != nil, m.Part != nil} {
		if set {
			bodies++
		}
	}
	switch {
	case bodies > 1:
		return errBodies
	case !word.MatchString(m.To), m.Session != "" && !word.MatchString(m.Session):
		return errors.New("the recipient or the session is malformed")
	case m.Lacks != nil && validateDelivered(m.Lacks.Results) != nil:
		return validateDelivered(m.Lacks.Results)
	case m.Hello != nil && m.Session == "":
		return errors.New("a hello needs a session")
	case m.Hello != nil:
		return m.Hello.Validate()
	case m.Result != nil:
		return m.Result.validate()
	case m.Job != nil:
		return m.Job.Validate()
	case m.Sync != nil:
		return errors.Join(jobIDs(m.Sync.Want...), jobIDs(m.Sync.Drop...), within(MaxName, "a name", m.Sync.Name), m.Directions.validate())
	case m.Challenge != nil:
		return within(MaxName, "a nonce", string(m.Challenge.Nonce))
	case m.Refusal != nil:
		return within(MaxReason, "a reason", m.Refusal.Reason)
	case m.Receipt != nil:
		return errors.Join(jobIDs(m.Receipt.Job), within(MaxReason, "a reason", m.Receipt.Refused))
	case m.Part != nil:
		if p := m.Part; len(p.Digest) != sha256.Size || p.Index < 0 || p.Index >= p.Count || p.Count > maxParts || len(p.Data) == 0 {
			return fmt.Errorf("part %d of %d is malformed: a message has at most %d", p.Index, p.Count, maxParts)
		}
	}
	return nil
}

// Validate reports whether the hello is within the limits.
func (h Hello) Validate() error {
	switch {
	case h.Name == "":
		return errors.New("an agent needs a name")
	case len(h.Labels) > MaxLabels:
		return fmt.Errorf("an agent has at most %d labels, not %d", MaxLabels, len(h.Labels))
	case len(h.Devices) > MaxDevices:
		return fmt.Errorf("an agent has at most %d devices, not %d", MaxDevices, len(h.Devices))
	case len(h.Jobs) > MaxJobs:
		return fmt.Errorf("an agent holds at most %d jobs, not %d", MaxJobs, len(h.Jobs))
	case len(h.Abilities) > maxAbilities:
		return fmt.Errorf("an agent lists at most %d abilities, not %d", maxAbilities, len(h.Abilities))
	}
	errs := []error{within(MaxName, "a name", h.Name, h.Host, h.OS, h.Version), within(MaxReason, "a reason", h.Problem, h.Rest.Reason),
		within(MaxReason, "a setting", h.Terms.Hours, h.OwnHours, h.Broker),
		within(MaxName, "an ability", h.Abilities...), validateDelivered(h.Delivered)}
	for key, value := range h.Labels {
		errs = append(errs, within(MaxName, "a label", key, value))
	}
	for i, d := range h.Devices {
		errs = append(errs, d.validate())
		if slices.ContainsFunc(h.Devices[:i], func(e Device) bool { return e.ID == d.ID }) {
			errs = append(errs, fmt.Errorf("device %.40q is listed twice", d.ID))
		}
	}
	for _, p := range h.Jobs {
		errs = append(errs, jobIDs(p.Job), within(MaxName, "a state", string(p.State), string(p.Trigger)),
			within(MaxReason, "a reason", p.Reason))
	}
	return errors.Join(errs...)
}

// Validate reports whether the job is complete and within the limits.
func (j Job) Validate() error {
	switch {
	case j.Verify < 0 || j.Verify > probes.MaxVerify:
		return fmt.Errorf("a job verifies with 0 to %d vectors, not %d", probes.MaxVerify, j.Verify)
	case len(j.GPUs) > MaxDevices:
		return fmt.Errorf("a job has at most %d GPU patterns", MaxDevices)
	case j.Filter.In != 0 && !j.Filter.In.Valid(), j.Filter.Out != 0 && !j.Filter.Out.Valid(),
		j.InB != 0 && !j.InB.Valid(), j.Scale != 0 && !j.Scale.Valid():
		return errors.New("the job names an unknown format")
	case j.ScaleBlock < 0 || j.ScaleBlock > mma.MaxK:
		return fmt.Errorf("a block of scales has 1 to %d values, not %d", mma.MaxK, j.ScaleBlock)
	case j.AtMost < 0:
		return fmt.Errorf("a job cannot run on at most %d machines at once: give 1 or more", j.AtMost)
	case j.Checkup && (j.Bench != nil || j.Vectors != nil || j.AtMost > 0):
		return errors.New("a job that asks for a checkup asks for nothing else")
	case j.Bench != nil && j.Vectors != nil:
		return errors.New("a job measures speed or runs your vectors, and not both")
	case j.Bench != nil && j.Bench.Validate() != nil:
		return j.Bench.Validate()
	case j.Vectors != nil:
		if err := j.Vectors.validate(j.OpFilter()); err != nil {
			return err
		}
	}
	return errors.Join(jobIDs(j.ID), within(MaxName, "a pattern", j.GPUs...), within(MaxName, "an instruction", j.Filter.Instruction))
}

func (r Result) validate() error {
	switch {
	case len(r.Devices) > MaxDevices || r.Device == "" || !slices.Contains(r.Devices, r.Device):
		return fmt.Errorf("a result lists its own device, among at most %d", MaxDevices)
	case len(r.Data) > MaxResult:
		return fmt.Errorf("a result has at most %d bytes, not %d", MaxResult, len(r.Data))
	}
	return errors.Join(jobIDs(r.Job), within(MaxName, "a device", r.Devices...), within(MaxName, "a trigger", string(r.Trigger)),
		within(MaxReason, "a reason", r.Missing), r.Checkup.validate())
}

func (d Device) validate() error {
	if d.ID == "" || d.SMs < 0 || d.SubgroupSize < 0 {
		return errors.New("a device needs an ID, and a count of SMs and a subgroup size that are not negative")
	}
	return within(MaxName, "a device's description", d.ID, d.Name, d.UUID, d.PCI, d.ComputeCapability, d.Driver, d.OS, d.FloatControls)
}

func within(limit int, what string, texts ...string) error {
	for _, s := range texts {
		if len(s) > limit {
			return fmt.Errorf("%s has at most %d bytes, but %.30q… has %d", what, limit, s, len(s))
		}
	}
	return nil
}

func validateDelivered(list []Delivered) error {
	if len(list) > MaxDelivered {
		return fmt.Errorf("a list has at most %d delivered results, not %d", MaxDelivered, len(list))
	}
	for _, d := range list {
		if err := errors.Join(jobIDs(d.Job), within(MaxName, "a device", d.Device)); err != nil {
			return err
		}
	}
	return nil
}

func jobIDs(ids ...string) error {
	if len(ids) > MaxJobs {
		return fmt.Errorf("a list has at most %d jobs, not %d", MaxJobs, len(ids))
	}
	for _, id := range ids {
		if !word.MatchString(id) {
			return fmt.Errorf("%.40q is not a job's ID", id)
		}
	}
	return nil
}
