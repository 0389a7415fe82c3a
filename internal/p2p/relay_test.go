package p2p

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

const request = 1 << 20

// line connects hosts in a row. Those in the middle pass on gossip, and want no request.
func line(t *testing.T, n int) []testHost {
	var hosts []testHost
	for i, cfg := range mesh(t, n) {
		cfg.Peers = cfg.Peers[max(0, i-1):min(n, i+2)]
		cfg.Channels[0].Routed = true
		hosts = append(hosts, start(t, cfg))
	}
	for _, h := range hosts[1 : n-1] {
		h.Channel("a").Handle(func(_ consensus.Peer, p consensus.Packet) error {
			if number(p) == request {
				return consensus.ErrElsewhere
			}
			return nil
		})
		h.awaitGossip(t, 2)
	}
	hosts[0].awaitGossip(t, 1)
	hosts[n-1].awaitGossip(t, 1)
	return hosts
}

func TestADistantPublishersPacketsAreLeased(t *testing.T) {
	hosts := line(t, 4)
	far, near := hosts[0], hosts[3]
	got := record(near.Channel("a"))
	far.Channel("a").Publish(numbered(0, 10))
	require.Equal(t, path{hosts[2].id, hosts[1].id, far.id}.peer(false), got.await(t, 1)[0].from)
	for i := 1; i <= 2; i++ {
		eventually(t, "a lease", func() bool { return hosts[i].session(hosts[i+1].id).links[0].relay.leases(far.id, time.Now()) })
	}
	require.False(t, far.session(hosts[1].id).links[0].relay.leases(far.id, time.Now()), "a neighbour needs none")

	// Announced packets would come in any order.
	for i := 1; i < 200; i++ {
		far.Channel("a").Publish(numbered(i, 1000))
	}
	for i, p := range got.await(t, 200) {
		require.Equal(t, i, number(p.Packet))
	}
}

func TestARequestFindsAPublisherAndTheReplyReturns(t *testing.T) {
	hosts := line(t, 4)
	far, near := hosts[0].Channel("a"), hosts[3].Channel("a")
	atFar, atNear := record(far), record(near)
	far.Publish(numbered(1, 10))
	publisher := atNear.await(t, 1)[0].from

	near.Send(publisher, numbered(2, testPacketLimit-4))
	near.Send(near.Peers()[0], numbered(request, 10))
	for _, p := range atFar.await(t, 2) {
		require.Equal(t, path{hosts[1].id, hosts[2].id, hosts[3].id}.peer(false), p.from)
		far.Send(p.from, numbered(number(p.Packet)+1, 10))
	}
	replies := atNear.await(t, 3)
	require.Equal(t, []int{3, request + 1}, []int{number(replies[1].Packet), number(replies[2].Packet)})
}

func TestALinksTablesAreBounded(t *testing.T) {
	var r relay
	now := time.Now()
	for i := range 2 * maxOrigins {
		require.Equal(t, i < maxOrigins, r.note(&r.leased, path{consensus.Peer(rune(i))}, now))
	}
	require.True(t, r.note(&r.leased, path{"later"}, now.Add(2*leaseFor)))
	require.Len(t, r.leased, 1)
}
