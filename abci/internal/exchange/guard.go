package exchange

import (
	"context"
	"crypto/ed25519"

	"github.com/lifefin/lifefin/consensus"
)

// Guard is a network that tells strangers from the peers that it has reason to trust.
type Guard interface {
	Trusts(consensus.Peer) bool
	// Expel disconnects a stranger, and keeps it out for a while.
	Expel(consensus.Peer, error)
	// SetValidators names the keys whose nodes are no strangers.
	SetValidators([]ed25519.PublicKey)
}

// GuardOf returns the network's guard. One that has none trusts every peer.
func GuardOf(network consensus.Network) Guard {
	if guard, ok := network.(Guard); ok {
		return guard
	}
	return trusting{}
}

type trusting struct{}

func (trusting) Trusts(consensus.Peer) bool        { return true }
func (trusting) Expel(consensus.Peer, error)       {}
func (trusting) SetValidators([]ed25519.PublicKey) {}

// maxUncheckedBytes bounds the long items that are being fetched at once. It holds the longest block.
const maxUncheckedBytes = 128 << 20

// Reserve waits until there is room for an item of a length that only its sender vouches for.
func (e *Exchange) Reserve(ctx context.Context, length int64) (release func(), err error) {
	length = min(length, maxUncheckedBytes)
	return func() { e.unchecked.Release(length) }, e.unchecked.Acquire(ctx, length)
}
