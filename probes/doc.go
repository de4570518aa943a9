// Package probes finds out how a matrix unit rounds, from its outputs alone.
//
// Start with [Probe]. It sends a few batches to one mode of an [mma.Unit], and keeps the twins that give the same bits.
// A feature is exact only if they all share its value. Fresh vectors then try to refute the twin, and no feature is
// reported as known if one does. [Identify] does the same for rows that were recorded elsewhere.
//
// The JSON of a [Result] stays compatible: later releases only add fields, features and values.
//
// # Reading the code
//
// probe.go is the whole method on one page. Below it:
//
//   - internal/paper has the tests of Khattak and Mikaitis (HPEC 2025), by the sections of their paper. Start there if
//     you know it.
//   - internal/feature has one row for each feature, and turns findings into verdicts.
//   - internal/infer has the searches, verification and the directed tests. Only it calls the unit.
//   - internal/vectors has every generator, and internal/shape the orders of addition.
package probes
