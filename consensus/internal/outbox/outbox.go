// Package outbox collects what the parts of the core want done: the core itself does no I/O.
package outbox

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Peer names a connected node.
type Peer string

// Route says who gets a message.
type Route uint8

// The routes.
const (
	Gossip   Route = iota // everyone, over pubsub
	Regossip              // the same, for a message that pubsub may have carried before
	OnePeer               // Send.To
	AnyPeer               // the peer whose turn it is, by Send.Turn
	AllPeers              // each peer, directly
)

// Send is one outgoing message.
type Send struct {
	Route   Route
	To      Peer
	Turn    uint64
	Message wire.Message
}

// Outbox is filled during a step of the core and drained after it.
type Outbox struct {
	Now time.Time
	// Silent forbids signing anything that binds this validator.
	Silent bool
	// Kept are the messages to store. They may stay in memory until Sync is next set.
	Kept []wire.Message
	// Sync means that all that was ever kept must be on disk, synced, before Sends go out.
	Sync  bool
	Sends []Send
	// Wake is the earliest time that something waits for, or zero.
	Wake time.Time
}

// Keep stores a message.
func (o *Outbox) Keep(m wire.Message) { o.Kept = append(o.Kept, m) }

// Cast stores a message that binds this validator, and gossips it once it is synced.
func (o *Outbox) Cast(m wire.Message) { o.CastTo("", m) }

// CastTo is [Outbox.Cast] to one peer, or to everyone if none is named.
func (o *Outbox) CastTo(to Peer, m wire.Message) {
	o.Keep(m)
	o.Sync = true
	if to == "" {
		o.Send(Gossip, m)
	} else {
		o.SendTo(to, m)
	}
}

// Send sends a message that binds nobody, or that was cast before.
func (o *Outbox) Send(route Route, m wire.Message) {
	o.Sends = append(o.Sends, Send{Route: route, Message: m})
}

// SendTo is [Outbox.Send] to one peer.
func (o *Outbox) SendTo(to Peer, m wire.Message) {
	o.Sends = append(o.Sends, Send{Route: OnePeer, To: to, Message: m})
}

// SendInTurn is [Outbox.Send] to the next peer of a rotation, which turn counts. Each purpose has its
// own, so that one cannot be used to steer another.
func (o *Outbox) SendInTurn(turn *uint64, m wire.Message) {
	*turn++
	o.Sends = append(o.Sends, Send{Route: AnyPeer, Turn: *turn, Message: m})
}

// Reached reports whether it is t yet. If not, the core wakes then.
func (o *Outbox) Reached(t time.Time) bool {
	if !o.Now.Before(t) {
		return true
	}
	if o.Wake.IsZero() || t.Before(o.Wake) {
		o.Wake = t
	}
	return false
}
