package p2p

import "sync/atomic"

// traffic counts all connections' bytes, inside TLS.
type traffic struct{ received, sent atomic.Int64 }

// Traffic returns the bytes that the host has received and sent, without TLS's own.
func (h *Host) Traffic() (received, sent int64) {
	return h.traffic.received.Load(), h.traffic.sent.Load()
}
