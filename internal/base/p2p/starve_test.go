package p2p

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func (n *testNet) link(node, peer int) *link { return n.hosts[node].session(n.hosts[peer].id).links[0] }

// bring has the link's peer pass on a packet that it had by the given hops.
func (l *link) bring(packet int, marked bool, hops ...consensus.Peer) {
	l.receiveGossip(published{numbered(packet, 0), l.extend(provenance{behind: hops, marked: marked})})
}

func invented(i int) consensus.Peer { return consensus.Peer(fmt.Sprintf("%040d", i)) }

func TestStrangersBehindARelayGetOneTurnInACycle(t *testing.T) {
	n := startNet(t, newGraph(1, 2).join(0, 1, 2))
	in, out, validator := n.link(1, 0), n.link(1, 2), invented(1000)
	for i := range 160 {
		out.bring(i, true, invented(i%40), invented(100+i))
	}
	out.bring(160, false, validator)
	asked, now := 0, time.Now()
	for range 400 {
		if in.routeRequest(path{n.hosts[0].id}, now)[0].origin() == validator {
			asked++
		}
	}
	require.Greater(t, asked, 100)
	require.Less(t, asked, 400, "a validator may be behind a stranger")
}

func TestALiarCannotTakeTheTurnsOfOtherNeighbours(t *testing.T) {
	n := startNet(t, complete(3))
	for liar, least := range map[consensus.Peer]int{n.hosts[2].id: 400, invented(1000): 140} {
		l, asked := n.link(0, 1), 0
		l.routes.expire(time.Now().Add(time.Hour))
		for i := range 100 {
			l.bring(i+least, false, liar, invented(i))
		}
		l.bring(0, false)
		for range 400 {
			if n.at(0).Via(l.session.id) == l.session.id {
				asked++
			}
		}
		require.GreaterOrEqual(t, asked, least)
	}
}

func TestAStrangersReplaysPruneNoTrustedWay(t *testing.T) {
	n := startNet(t, newGraph(1, 2).join(1, 0, 2))
	honest, other, publisher, stranger := n.link(0, 1), n.link(0, 2), invented(1), invented(2)
	honest.bring(0, false, publisher)
	for i := 1; i <= maxLosses; i++ {
		other.bring(i, true, stranger, publisher)
		honest.bring(i, true, stranger, publisher)
		require.NotContains(t, honest.toPrune(time.Now()), publisher)
	}
	for range maxLosses {
		honest.bring(0, false, publisher)
	}
	require.NotContains(t, honest.toPrune(time.Now()), publisher)
}

func TestAllStrangersHaveOneShareOfAQueue(t *testing.T) {
	q := newQueue[int](t.Context(), queueConfig{maxBytes: 1 << 20, maxItems: 1000})
	for i := range 50 {
		p := published{provenance: provenance{behind: path{"relay", invented(min(i, 40))}, marked: i < 40}}
		q.push(p.flow(), i, 0, nil)
	}
	require.LessOrEqual(t, slices.Index(q.takeAll(), 49), 20)
}

func TestASentPacketPassesNoNodeTwice(t *testing.T) {
	n := startNet(t, chain(1))
	l := n.link(0, 1)
	l.receiveSent(sent{Packet: numbered(1, 0), provenance: l.extend(provenance{behind: path{n.hosts[0].id, invented(1)}})})
	l.receiveSent(sent{Packet: numbered(2, 0), provenance: l.extend(provenance{behind: path{invented(1)}})})
	require.Empty(t, n.got[0].from(1))
	require.NotEmpty(t, n.got[0].from(2))
}

func TestAnAnnouncedPacketCanBeAskedForFromFarAway(t *testing.T) {
	t.Parallel()
	var far wire
	n := startNet(t, chain(2), func(node int, cfg *Config) {
		if last := len(cfg.Peers) - 1; node > 0 {
			cfg.Peers[last] = far.to(t, cfg.Peers[last])
		}
	})
	n.hosts[2].awaitGossip(t, 2)
	n.round()
	far.added.Store(int64(1500 * time.Millisecond))
	n.link(2, 1).applyControl(nil, [][]byte{[]byte(n.hosts[0].id)}, time.Now())
	n.at(0).Publish(numbered(100, 0))
	n.await(1, 100)
}
