// Package mma is the vocabulary of tcprobe: number formats, modes, batches of dot products, and the [Unit]
// interface behind which everything that computes d = a·b + c stands.
//
// Numbers travel as bit patterns in the low bits of a uint64, so nothing is rounded on the way. A tf32 number is
// its 32-bit container. To probe hardware of your own, implement [Unit] and pass it to probes.Probe.
//
// A [Mode] is plain: one input format, no scales, no sparsity. An [Op] is a mode with any of those, and [ScaledVector]
// and [ScaledBatch] carry its scales. A unit offers such ops through [OpUnit], so one that does not know of scales is
// never handed any. [Ops] and [Run] serve both kinds of unit.
//
// Exported names and the text forms of [Format] and [Rounding] stay compatible across releases.
package mma
