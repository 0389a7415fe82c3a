package p2p

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func TestEachPublishedPacketCrossesEachLinkOnce(t *testing.T) {
	const nodes, rounds, size = 4, 40, 64 << 10
	var w wire
	var hosts []testHost
	var addresses []Address
	var got []*recorder
	for i := range nodes {
		h := start(t, testConfig(byte(i), addresses...))
		hosts, got = append(hosts, h), append(got, record(h.Channel("a")))
		addresses = append(addresses, w.to(t, h.Address()))
	}
	for _, h := range hosts {
		h.awaitGossip(t, nodes-1)
		h.awaitPrunes(t, nodes-2)
	}
	for round := range rounds {
		for i, h := range hosts {
			h.Channel("a").Publish(numbered(round*nodes+i, size))
		}
		for _, r := range got {
			r.await(t, (round+1)*(nodes-1))
		}
	}
	for i, r := range got {
		seen := make(map[int]bool)
		for _, p := range r.all() {
			n := number(p.Packet)
			require.False(t, seen[n], "delivered twice")
			seen[n] = true
			require.NotEqual(t, i, n%nodes, "a node got its own packet")
			require.True(t, bytes.Equal(numbered(n, size).Body, p.Body))
			require.Equal(t, sha256.Sum256(p.Body), p.BodySum)
		}
	}
	// The margin is for handshakes, framing and announcements; a mesh would triple the bytes.
	require.InEpsilon(t, rounds*nodes*(nodes-1)*size, w.bytes.Load(), 0.1)
}

func TestAnAnnouncedPacketGetsTimeToArrive(t *testing.T) {
	var r announcements
	var known seen
	id := func(i int) []byte { return identify(new(numbered(i, 0))).bytes() }
	now := time.Unix(1000, 0)
	for i := range 3 * cacheBeats {
		got := r.overdue([][]byte{id(i), id(max(0, i-1)), []byte("short")}, known.has, now)
		if i == 0 {
			require.Empty(t, got)
		} else {
			require.Equal(t, [][]byte{id(i - 1)}, got)
		}
		require.Empty(t, r.overdue([][]byte{id(i)}, known.has, now.Add(requestDelay-1)))
		now = now.Add(heartbeat)
	}
	for i := range 3 * maxAnnouncements {
		r.overdue([][]byte{id(i)}, known.has, now)
	}
	require.LessOrEqual(t, len(r.first.current), maxAnnouncements)
	require.Len(t, r.first.previous, maxAnnouncements)
	require.NotEmpty(t, r.overdue([][]byte{id(3*maxAnnouncements - 1)}, known.has, now.Add(requestDelay)), "a flood of ids keeps none out")
}

func TestOrderIsKeptAndNothingIsLostInABurst(t *testing.T) {
	const count = 3000
	for name, send := range map[string]func(consensus.Network, consensus.Peer, consensus.Packet){
		"publish": func(n consensus.Network, _ consensus.Peer, p consensus.Packet) { n.Publish(p) },
		"send":    consensus.Network.Send,
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			got := record(b.Channel("a"))
			a.awaitGossip(t, 1)
			for i := range count {
				send(a.Channel("a"), b.id, numbered(i, 100))
			}
			for i, p := range got.await(t, count) {
				require.Equal(t, i, number(p.Packet))
				require.Equal(t, a.id, p.from)
			}
		})
	}
}

func TestSendRepeatsAndTakesNoSumFromThePeer(t *testing.T) {
	a, b := pair(t)
	got := record(b.Channel("a"))
	p := numbered(1, 10)
	p.BodySum = [32]byte{1}
	a.Channel("a").Send(b.id, p)
	a.Channel("a").Send(b.id, p)
	a.Channel("a").Send("nobody", p)
	require.Zero(t, got.await(t, 2)[1].BodySum)

	a.awaitGossip(t, 1)
	a.Channel("a").Publish(p)
	require.Equal(t, sha256.Sum256(p.Body), got.await(t, 3)[2].BodySum)
}

func TestSizeLimits(t *testing.T) {
	a, b := pair(t)
	got, gotB := record(b.Channel("a")), record(b.Channel("b"))
	a.awaitGossip(t, 1)
	a.Channel("a").Send(b.id, numbered(0, testPacketLimit-3))
	a.Channel("a").Publish(numbered(0, testPacketLimit-3))
	a.awaitLog(t, "dropped an oversized packet")
	a.Channel("a").Send(b.id, numbered(1, testPacketLimit-4))
	a.Channel("a").Publish(numbered(2, testPacketLimit-4))
	for _, p := range got.await(t, 2) {
		require.Equal(t, testPacketLimit, packetSize(p.Packet))
	}

	// This packet is larger than its channel's queues.
	large := numbered(3, 10<<20)
	a.Channel("b").Send(b.id, large)
	require.True(t, bytes.Equal(large.Body, gotB.await(t, 1)[0].Body))

	// A peer that ignores the limit is dropped.
	a.channels[0].route(path{b.id}, nil, false, numbered(4, testPacketLimit))
	b.awaitLog(t, "is over the limit")
	require.Len(t, got.all(), 2)
}

func TestGossipPassesOnOnlyWhatTheHandlerAccepts(t *testing.T) {
	middle := start(t, testConfig(1))
	left, right := start(t, testConfig(2, middle.Address())), start(t, testConfig(3, middle.Address()))
	middle.Channel("a").Handle(func(_ consensus.Peer, p consensus.Packet) error {
		if number(p) == 1 {
			return errors.New("bad signature")
		}
		return nil
	})
	got := record(right.Channel("a"))
	left.awaitGossip(t, 1)
	middle.awaitGossip(t, 2)
	left.Channel("a").Publish(numbered(1, 10))
	left.Channel("a").Publish(numbered(2, 10))
	got.await(t, 1)
	// By the time a later packet has come round, the refused one would have too.
	left.Channel("a").Publish(numbered(3, 10))
	for i, p := range got.await(t, 2) {
		require.Equal(t, i+2, number(p.Packet))
		require.Equal(t, middle.id, p.from)
	}
}

func TestABlockedHandlerStallsOnlyItsPeerOnItsChannel(t *testing.T) {
	b := start(t, testConfig(1))
	slow, other := start(t, testConfig(2, b.Address())), start(t, testConfig(3, b.Address()))
	release := make(chan struct{})
	unblock := sync.OnceFunc(func() { close(release) })
	t.Cleanup(unblock)
	gotA, gotB := new(recorder), record(b.Channel("b"))
	b.Channel("a").Handle(func(from consensus.Peer, p consensus.Packet) error {
		if from == slow.id {
			<-release
		}
		return gotA.handle(from, consensus.Packet{Head: p.Head})
	})
	slow.awaitGossip(t, 1)
	other.awaitGossip(t, 1)

	const count = 100
	for i := range count {
		p := numbered(i, 1<<20)
		slow.Channel("a").Publish(p)
		slow.Channel("a").Send(b.id, p)
		eventually(t, "pubsub to take the packet", func() bool { return queued(slow.channels[0].gossip.outbox) == 0 })
	}
	slow.awaitLog(t, "the queue is full")
	require.LessOrEqual(t, queued(slow.session(b.id).links[0].outbox), testQueueBytes+testPacketLimit)
	require.LessOrEqual(t, cachedBytes(slow.channels[0].gossip.own), testQueueBytes+testPacketLimit)

	slow.Channel("b").Publish(numbered(1, 10))
	slow.Channel("b").Send(b.id, numbered(2, 10))
	other.Channel("a").Publish(numbered(1000, 10))
	gotB.await(t, 2)
	require.Equal(t, other.id, gotA.await(t, 1)[0].from)

	// Both streams are still sound after the drops.
	unblock()
	next := 2000
	eventually(t, "later packets by both ways", func() bool {
		slow.Channel("a").Publish(numbered(next, 10))
		slow.Channel("a").Send(b.id, numbered(next+1, 10))
		next += 2
		var ways [2]bool
		for _, p := range gotA.all() {
			if n := number(p.Packet); n >= 2000 {
				ways[n%2] = true
			}
		}
		return ways[0] && ways[1]
	})
	require.NotContains(t, b.logs.String(), "disconnected")
}

func queued[T any](q *queue[T]) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.root.bytes
}

func cachedBytes(s *packetCache) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bytes
}
