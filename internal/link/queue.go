package link

import "sync"

const (
	maxQueued = 64 << 20
	// overhead is charged for each packet, so that empty ones are bounded too.
	overhead = 256
)

// Packet is one MQTT message.
type Packet struct {
	Topic    string
	Data     []byte
	delivery Delivery
	// flushed, if set, makes this a mark in the queue and no message. It is closed when its turn comes.
	flushed chan struct{}
}

// queue never blocks its writer: past its limit it drops packets, and their senders repeat them.
type queue struct {
	mu      sync.Mutex
	packets []Packet
	bytes   int
	ready   chan struct{} // holds a value while there are packets
}

func newQueue() *queue { return &queue{ready: make(chan struct{}, 1)} }

// put adds all of the packets or none.
func (q *queue) put(packets ...Packet) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	size := 0
	for _, p := range packets {
		size += len(p.Data) + overhead
	}
	if q.bytes+size > maxQueued {
		return false
	}
	q.packets, q.bytes = append(q.packets, packets...), q.bytes+size
	q.signal()
	return true
}

func (q *queue) take(limit int) []Packet {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := make([]Packet, min(limit, len(q.packets)))
	copy(taken, q.packets)
	clear(q.packets[:len(taken)])
	q.packets = q.packets[len(taken):]
	for _, p := range taken {
		q.bytes -= len(p.Data) + overhead
	}
	if len(q.packets) > 0 {
		q.signal()
	}
	return taken
}

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.packets)
}

func (q *queue) signal() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}
