package consensus_test

import (
	"crypto/ed25519"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/internal/base/invalid"
)

func TestARelayLeavesAnotherEpochsPacketsToTheNetwork(t *testing.T) {
	key, network := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), new(port)
	require.NoError(t, consensus.Relay(consensus.Config{
		ChainID: "test", Rules: consensus.DefaultRules(), Network: network,
		Committee: []consensus.Validator{{PubKey: key.Public().(ed25519.PublicKey), Power: 1}},
	}))
	other := wire.Signer{Domain: wire.Domain{1}, Sign: func(m []byte) []byte { return ed25519.Sign(key, m) }}
	receive := func(m wire.Message) error { return network.receive("", consensus.Packet(other.Domain.Encode(m, 0))) }
	require.ErrorIs(t, receive(&wire.Fetch{}), consensus.ErrElsewhere)
	require.True(t, invalid.IsUnchecked(receive(other.Vote(wire.RoundClaim(wire.Timeout, 0, 1)))))
}
