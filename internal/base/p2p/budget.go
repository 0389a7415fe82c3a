package p2p

import (
	"context"
	"sync"
	"time"
)

// burst is how far ahead of its rate a meter may run.
const burst = time.Second

// Rate is one second's allowance. Each field alone would use it up, so packets, bytes and work
// add up as fractions of it. A zero field is not counted.
type Rate struct {
	Packets, Bytes int
	// Work is time spent hashing and in the handler.
	Work time.Duration
}

// cost is how long the rate takes to pay for something.
func (r Rate) cost(packets, bytes int, work time.Duration) time.Duration {
	fraction := func(used, of float64) float64 {
		if of == 0 {
			return 0
		}
		return used / of
	}
	return time.Duration(float64(time.Second) * (fraction(float64(packets), float64(r.Packets)) +
		fraction(float64(bytes), float64(r.Bytes)) + fraction(float64(work), float64(r.Work))))
}

// meter is a token bucket that can go into debt, since a cost is often known only afterwards.
type meter struct {
	mu   sync.Mutex
	paid time.Time // when all that was charged will have been paid for
}

func (m *meter) charge(now time.Time, cost time.Duration) time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.paid.Before(now) {
		m.paid = now
	}
	m.paid = m.paid.Add(cost)
	return m.paid
}

// chargeShare charges a common meter, of which m is one of that many equal shares. A user is then
// in debt only while it is over its share and the common meter is in debt too.
func (m *meter) chargeShare(common *meter, shares int, now time.Time, cost time.Duration) {
	all := common.charge(now, cost)
	if m.charge(now, cost*time.Duration(max(1, shares))).After(all) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.paid = all
	}
}

// debt is positive while the meter is past its burst, and is the time until it no longer is.
func (m *meter) debt(now time.Time) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return max(0, m.paid.Sub(now)) - burst
}

func sleep(ctx context.Context, d time.Duration) {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
}
