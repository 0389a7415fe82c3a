package p2p

import (
	"context"
	"crypto/ed25519"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Probe says hello to one peer, hangs up, and returns why a node with cfg could not join it. It comes as a
// stranger, under a new key: with the node's or the validator's it could take the place of the running node.
func Probe(ctx context.Context, cfg Config, a Address) error {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	h, err := Listen(Config{
		Key: key, Moniker: "lifefin doctor", Listen: "127.0.0.1:0", MaxInbound: 1,
		Terms: cfg.Terms, Rules: cfg.Rules, Channels: cfg.Channels, Resolve: cfg.Resolve,
	})
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, h.cancel)
	defer stop()
	if _, err = h.dial(a, new(peer.ID)); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return errors.Join(err, h.Close())
}
