package p2p

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func TestSettingsAreComparedUntilTheChainMoves(t *testing.T) {
	host := func(chain, protocol string, moved bool) *Host {
		terms := []Term{{"chain_id", chain}, {"protocol", protocol}}
		h := &Host{cfg: Config{Terms: terms, Rules: Rules{Founding: []string{"protocol"}, Moved: moved}}}
		h.refresh()
		return h
	}
	says := func(h *Host) hello { return hello{Terms: h.terms(), Wire: currentWire} }
	fresh, odd, moved := host("a", "mysticeti", false), host("a", "sailfish", false), host("a", "mysticeti", true)
	require.ErrorContains(t, fresh.compare(says(odd)), `protocol is "mysticeti" here and "sailfish" there`)
	require.NoError(t, moved.compare(says(odd)))
	require.NoError(t, odd.compare(says(moved)))
	require.ErrorContains(t, moved.compare(says(host("b", "mysticeti", true))), "chain_id")

	// The first release sends no more than its terms, and compares all that it gets.
	released := hello{Terms: fresh.cfg.Terms}
	require.NoError(t, fresh.compare(released))
	require.NoError(t, compareTerms(released.Terms, fresh.terms()))
	fresh.Move()
	require.ErrorIs(t, fresh.compare(released), errFirstRelease)
	require.ErrorContains(t, compareTerms(released.Terms, fresh.terms()), "rules version 2, to which the chain has moved")
}

// A node that is behind a raise of max_payload_bytes, or does not vote for one, has smaller packets than its peers.
func TestAPeerIsSentNothingOverItsOwnLimit(t *testing.T) {
	const limit = testPacketLimit / 2
	host := func(seed byte, limit int, peers ...Address) testHost {
		cfg := testConfig(seed, peers...)
		cfg.Channels[0].MaxPacketBytes, cfg.Channels[0].Routed = limit, true
		return start(t, cfg)
	}
	small := host(1, limit)
	middle := host(2, testPacketLimit, small.Address())
	far := host(3, testPacketLimit, middle.Address())
	record(middle.Channel("a"))
	got := record(small.Channel("a"))
	small.awaitGossip(t, 1)
	middle.awaitGossip(t, 2)
	far.awaitGossip(t, 1)

	for i, send := range []func(consensus.Packet){
		func(p consensus.Packet) { middle.Channel("a").Send(small.id, p) },
		middle.Channel("a").Publish,
		func(p consensus.Packet) { far.channels[0].route(path{middle.id, small.id}, nil, false, p) },
	} {
		send(numbered(100+i, limit))
		send(numbered(i, limit-4<<10))
		eventually(t, "the smaller packet", func() bool { return len(got.all()) > i || small.logged("is over the limit") })
		require.NotContains(t, small.logs.String(), "is over the limit")
		require.Equal(t, i, number(got.all()[i].Packet))
	}
	middle.awaitLog(t, "the peer takes at most")
}
