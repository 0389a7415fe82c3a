package p2p

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// On a routed channel, the head of a sent packet starts with the hops ahead of it and those behind.
const routeBytes = 2 * pathBytes

// route sends a packet along a path. behind leads back to its sender, and is empty for this node's
// own. marked means that it comes from a stranger, or if it is this node's own, that it goes to one.
func (c *channel) route(ahead, behind path, marked bool, p consensus.Packet) {
	s := c.host.session(ahead[0])
	if s == nil || !s.isGreeted() || len(ahead)+len(behind) > maxHops {
		return
	}
	if c.cfg.Routed {
		head := ahead[1:].appendTo(make([]byte, 0, routeBytes+len(p.Head)), false)
		p.Head = append(behind.appendTo(head, marked && len(behind) > 0), p.Head...)
	} else if len(ahead) > 1 {
		return
	}
	s.links[c.index].send(p, marked)
}

// receiveSent delivers a packet that the peer sent, or passes it on.
func (l *link) receiveSent(p consensus.Packet) (err error) {
	c, trusted := l.channel, l.session.trusted.Load()
	var ahead, behind path
	var marked bool
	if c.cfg.Routed {
		if ahead, _, p.Head, err = parsePath(p.Head); err != nil {
			return err
		}
		if behind, marked, p.Head, err = parsePath(p.Head); err != nil {
			return err
		}
	}
	if l.sheds(marked) {
		return nil
	}
	began := time.Now()
	if marked && trusted {
		l.shareIn.chargeShare(&c.strangersIn, len(c.host.greeted()), began, c.cfg.StrangersRate.cost(1, packetSize(p), 0))
	}
	behind, marked = behind.through(l.session.id), marked || !trusted
	if len(ahead) == 0 {
		refusal := c.deliver(behind.peer(marked), p)
		if marked {
			l.charge(&l.directMeter, true, 0, 0, time.Since(began))
		}
		// A relay does not check what it routes, so only a packet's sender answers for it.
		if len(behind) == 1 {
			l.judge(&l.directMeter, refusal)
		}
		if c.cfg.Routed && errors.Is(refusal, consensus.ErrElsewhere) {
			ahead = c.anyPublisher(behind)
		}
	}
	if len(ahead) > 0 {
		c.route(ahead, behind, marked, p)
	}
	return nil
}

// anyPublisher returns a path to a node that has published lately, or nil. It draws the neighbour
// first, so that one who invents many paths gains nothing, and a stranger only if it has to.
func (c *channel) anyPublisher(avoid path) (found path) {
	sessions := c.host.greeted()
	for _, i := range rand.Perm(len(sessions)) {
		trusted := sessions[i].trusted.Load()
		if found != nil && !trusted {
			continue
		}
		paths := slices.DeleteFunc(sessions[i].links[c.index].relay.paths(), func(p path) bool {
			return slices.ContainsFunc(p, func(id consensus.Peer) bool { return slices.Contains(avoid, id) })
		})
		if len(paths) > 0 {
			if found = paths[rand.IntN(len(paths))]; trusted {
				break
			}
		}
	}
	return found
}
