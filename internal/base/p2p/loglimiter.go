package p2p

import (
	"sync"
	"time"
)

const (
	warningPeriod = time.Minute
	maxWarnings   = 64
)

// logLimiter lets each warning through once a period, and at most maxWarnings in all, so that
// neither redials nor strangers can fill the log.
type logLimiter struct {
	mu    sync.Mutex
	since time.Time
	said  map[string]bool
}

func (w *logLimiter) allow(text string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.since) > warningPeriod {
		w.since, w.said = time.Now(), make(map[string]bool)
	}
	if w.said[text] || len(w.said) >= maxWarnings {
		return false
	}
	w.said[text] = true
	return true
}

func (h *Host) warn(msg, peer string, reason error) {
	if h.warnings.allow(msg + peer) {
		h.log.Warn(msg, "peer", peer, "reason", reason)
	}
}
