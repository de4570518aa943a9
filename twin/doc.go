// Package twin models matrix units bit for bit.
//
// A [Model] is one member of a family of dot-product units. Its [Order] says which terms meet in each block, and
// its other fields say how a block aligns, adds and rounds. [Catalogue] holds the models of known GPUs, and
// probes.Probe infers one from a unit's outputs.
//
// The source has three parts, which the names of its files show:
//
//   - model*.go describe a twin, and define its results with one scalar loop. Start at model_scalar.go.
//   - catalogue*.go are data: the known GPUs, and their vendors' rules.
//   - kernel*.go run batches and matrices in vector code, and are tested against the scalar loop.
//
// They share a package because the last two work on [Model] and supply methods of it.
//
// Exported names and the JSON form of a Model stay compatible across releases. A catalogue entry changes when
// evidence shows that it was wrong.
package twin
