package main

import (
	"context"
	"sync/atomic"

	"github.com/lifefin/lifefin/consensus"
)

const inboxSize = 1024

type (
	handler = func(consensus.Peer, consensus.Packet) error
	letter  struct {
		from   consensus.Peer
		packet consensus.Packet
	}
)

// hub connects validators in one process. It must not change once one of them runs.
type hub map[consensus.Peer]*port

// port is one validator's [consensus.Network]. A real one would write Head and Body to a connection.
type port struct {
	hub     hub
	name    consensus.Peer
	inbox   chan letter
	handler atomic.Pointer[handler] // nil while the validator is down
}

// join adds a port, which delivers packets until ctx ends.
func (h hub) join(ctx context.Context, name consensus.Peer) *port {
	p := &port{hub: h, name: name, inbox: make(chan letter, inboxSize)}
	h[name] = p
	// A handler may block and Send may not, so there is a queue and a goroutine between them.
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case l := <-p.inbox:
				if handle := p.handler.Load(); handle != nil {
					_ = (*handle)(l.from, l.packet) // An error only says not to pass the packet on.
				}
			}
		}
	}()
	return p
}

func (p *port) Handle(handle handler) {
	if handle == nil {
		p.handler.Store(nil)
	} else {
		p.handler.Store(&handle)
	}
}

func (p *port) Peers() (peers []consensus.Peer) {
	for name, other := range p.hub {
		if other != p && other.handler.Load() != nil {
			peers = append(peers, name)
		}
	}
	return peers
}

func (p *port) Publish(packet consensus.Packet) {
	for _, peer := range p.Peers() {
		p.Send(peer, packet)
	}
}

func (p *port) Send(to consensus.Peer, packet consensus.Packet) {
	other, known := p.hub[to]
	if !known {
		return
	}
	// BodySum stays behind: the receiver must not trust a peer's hash.
	select {
	case other.inbox <- letter{p.name, consensus.Packet{Head: packet.Head, Body: packet.Body}}:
	default: // The engine makes up for lost packets.
	}
}
