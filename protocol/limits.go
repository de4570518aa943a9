package protocol

// Version is the version of the messages and of the token.
const Version = 1

// Limits on what a receiver accepts.
const (
	MaxPacket      = 128 << 10 // bytes in one MQTT payload
	MaxMessage     = 20 << 20  // bytes in a message that travels in parts
	MaxResult      = 16 << 20  // bytes in a result, before and after compression
	MaxVectors     = 100_000   // dot products in a job
	MaxVectorBytes = 16 << 20  // bytes in their operands
	MaxDevices     = 64        // devices of one agent
	MaxLabels      = 64        // labels of one agent
	MaxJobs        = 64        // jobs that an agent holds at once
	MaxDelivered   = 256       // results that an agent keeps after their receipt
	MaxName        = 255       // bytes in a name, label or version
	MaxReason      = 1000      // bytes in a reason
)

const (
	partSize     = MaxPacket - 1024 // leaves room for the part's header and signature
	maxParts     = (MaxMessage + partSize - 1) / partSize
	maxNesting   = 16
	maxItems     = 2_000_000 // CBOR items in one value
	maxModes     = 1024
	maxLeftOut   = 4 * maxModes
	maxAbilities = 1024
)
