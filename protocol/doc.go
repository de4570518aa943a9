// Package protocol defines what agents and the controller say to each other: the messages, their topics, their
// signatures and their limits. It holds no behaviour of either side.
//
// To read a stored result, use [DecodeResult]. To speak the protocol, start at [Message], [Seal] and [Open].
// The file tcprobe.cddl is the schema.
//
// A release may add fields and kinds of message, which older releases ignore. What an older release would misread
// travels apart from what it knows, and a reader names what it could not take in [DeviceResult.LeftOut].
// A field of a result with the tag `wire:"remark"` only informs, and a reader that lacks it passes over it in silence.
// Any other change raises [Version].
package protocol
