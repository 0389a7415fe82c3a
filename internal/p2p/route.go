package p2p

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/lifefin/lifefin/consensus"
)

// On a routed channel, the head of a sent packet starts with the hops ahead of it and those behind.
const routeBytes = 2 * pathBytes

// route sends a packet along a path. behind leads back to its sender, and is empty for this node's own.
func (c *channel) route(ahead, behind path, p consensus.Packet) {
	s := c.host.session(ahead[0])
	if s == nil || !s.isGreeted() || len(ahead)+len(behind) > maxHops {
		return
	}
	if c.cfg.Routed {
		head := make([]byte, routeBytes, routeBytes+len(p.Head))
		ahead[1:].put(head)
		behind.put(head[pathBytes:])
		p.Head = append(head, p.Head...)
	} else if len(ahead) > 1 {
		return
	}
	s.links[c.index].send(p)
}

// receiveSent delivers a packet that a neighbour sent, or passes it on.
func (c *channel) receiveSent(from consensus.Peer, p consensus.Packet) error {
	// The handler's error only stops gossip, and a sent packet is not gossiped.
	if !c.cfg.Routed {
		_ = c.deliver(from, p)
		return nil
	}
	ahead, rest, err := parsePath(p.Head)
	if err != nil {
		return err
	}
	behind, head, err := parsePath(rest)
	if err != nil {
		return err
	}
	behind, p.Head = behind.through(from), head
	if len(ahead) == 0 && errors.Is(c.deliver(behind.peer(), p), consensus.ErrElsewhere) {
		ahead = c.anyPublisher(behind)
	}
	if len(ahead) > 0 {
		c.route(ahead, behind, p)
	}
	return nil
}

// anyPublisher returns a path to a node that has published lately, or nil. It draws the neighbour
// first, so that one who invents many paths gains nothing.
func (c *channel) anyPublisher(avoid path) path {
	sessions := c.host.greeted()
	for _, i := range rand.Perm(len(sessions)) {
		paths := slices.DeleteFunc(sessions[i].links[c.index].relay.paths(), func(p path) bool {
			return slices.ContainsFunc(p, func(id consensus.Peer) bool { return slices.Contains(avoid, id) })
		})
		if len(paths) > 0 {
			return paths[rand.IntN(len(paths))]
		}
	}
	return nil
}
