package p2p

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// strangerBytes is what all strangers together may have waiting on a channel, in each direction.
	strangerBytes = 32 << 20
	// strangerTimeout is how long a stranger may take to send or to read one large packet.
	strangerTimeout = 15 * time.Second
	// maxWork bounds the work that one packet is charged for, as a handler may also just wait.
	maxWork = 100 * time.Millisecond
	// Each invalid packet takes invalidCost of a second from its stream, and a stranger is banned
	// once it is maxStrikes ahead of one a second.
	invalidCost = 10 * time.Millisecond
	maxStrikes  = 16
)

// violation is a breach of the framing, which no node commits by accident.
type violation struct{ error }

func violationf(format string, args ...any) error { return violation{fmt.Errorf(format, args...)} }

var (
	errOwnRate       = errors.New("it is over the rate for one peer")
	errStrangersRate = errors.New("strangers are over their common rate")
)

// pace holds up one of the peer's streams for as long as the peer is in debt.
func (l *link) pace(stream *meter) {
	now := time.Now()
	wait, why := stream.debt(now), errOwnRate
	if !l.session.trusted.Load() {
		if shared := l.shareIn.debt(now); shared > wait {
			wait, why = shared, errStrangersRate
		}
	}
	if wait > 0 {
		l.session.host.warn("slowing a peer on channel "+l.channel.cfg.Name, string(l.session.id), why)
		sleep(l.session.ctx, wait)
	}
}

// admitMarked charges the strangers' budget for a packet that a trusted peer has from a stranger, and reports
// false if it must be dropped. Waiting would hold up the peer's other packets.
func (l *link) admitMarked(marked bool, size int, now time.Time) bool {
	if !marked || !l.session.trusted.Load() {
		return true
	}
	c := l.channel
	if l.shareIn.debt(now) > 0 {
		c.host.warn("dropping what a peer passes on from strangers on channel "+c.cfg.Name, string(l.session.id), errStrangersRate)
		return false
	}
	l.chargeStrangers(1, size, 0)
	return true
}

// charge accounts for what the peer has sent, or has been answered with.
func (l *link) charge(stream *meter, marked bool, packets, bytes int) {
	stream.charge(time.Now(), l.channel.cfg.PeerRate.cost(packets, bytes, 0))
	if marked || !l.session.trusted.Load() {
		l.chargeStrangers(packets, bytes, 0)
	}
}

func (l *link) chargeStrangers(packets, bytes int, work time.Duration) {
	c := l.channel
	l.shareIn.chargeShare(&c.strangersIn, len(c.host.greeted()), time.Now(), c.cfg.StrangersRate.cost(packets, bytes, min(work, maxWork)))
}

// penalize acts on a handler's error for a packet that the peer itself has vouched for.
func (l *link) penalize(stream *meter, err error) {
	if err == nil || l.channel.cfg.Invalid == nil || !l.channel.cfg.Invalid(err) {
		return
	}
	s, now := l.session, time.Now()
	s.host.warn("a peer sent an invalid packet on channel "+l.channel.cfg.Name, string(s.id), err)
	stream.charge(now, invalidCost)
	if s.strikes.charge(now, time.Second).Sub(now) > maxStrikes*time.Second {
		s.expel(fmt.Errorf("it keeps sending invalid packets, the last: %w", err))
	}
}

// allowanceFor returns the strangers' allowance if a packet is for a stranger or on its behalf.
func (l *link) allowanceFor(marked bool) *semaphore.Weighted {
	if marked || !l.session.trusted.Load() {
		return l.channel.strangersQueued
	}
	return nil
}
