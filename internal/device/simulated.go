package device

import (
	"context"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

var simBackend = backend{
	prefix: "sim", argument: "NAME", modelled: true, find: findSimulated, open: openSimulated,
	validate: func(id string) error {
		_, err := twin.Lookup(id)
		return err
	},
}

func findSimulated(_ context.Context, id string) ([]Found, error) {
	gpu, err := twin.Lookup(id)
	if err != nil {
		return nil, err
	}
	d := protocol.Device{ID: "sim:" + gpu.ID, Name: gpu.Name, Simulated: true}
	return []Found{{Device: d, Spec: d.ID}}, nil
}

func openSimulated(_ context.Context, _ Found, id string) (*Unit, error) {
	gpu, err := twin.Lookup(id)
	if err != nil {
		return nil, err
	}
	unit := ofTwins(gpu)
	unit.Unit, unit.gpu = &gpu, &gpu
	return unit, nil
}

func ofTwins(gpu twin.GPU) *Unit {
	unit := &Unit{Unit: gpu, Close: nothingToClose, Notes: map[mma.Op]string{}, Models: map[mma.Op]twin.Model{}, concurrent: true}
	for _, e := range gpu.All() {
		unit.Notes[e.Op()], unit.Models[e.Op()] = e.Note, e.Model
	}
	return unit
}
