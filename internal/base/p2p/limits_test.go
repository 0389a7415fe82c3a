package p2p

import (
	"bytes"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/semaphore"

	"github.com/lifefin/lifefin/consensus"
)

func TestSharesAreFairAndAddUpToOneBudget(t *testing.T) {
	const users, seconds, cost = 10, 100, 10 * time.Millisecond
	var common meter
	var shares [users]meter
	var served [users]int
	start := time.Unix(1000, 0)
	for step := range seconds * 1000 {
		now := start.Add(time.Duration(step) * time.Millisecond)
		for i := range shares {
			// User 0 wants half of its share, and the others all that they can get.
			if (i > 0 || step%200 == 0) && shares[i].debt(now) <= 0 {
				shares[i].chargeShare(&common, users, now, cost)
				served[i]++
			}
		}
	}
	total := 0
	for _, n := range served {
		total += n
	}
	require.Equal(t, seconds*5, served[0])
	require.InEpsilon(t, int(seconds*time.Second/cost), total, 0.03)
}

func TestStrangersQueuesShareOneAllowance(t *testing.T) {
	shared := semaphore.NewWeighted(1 << 20)
	var queues []*queue[int]
	taken := 0
	for range 8 {
		q := newQueue[int](t.Context(), queueConfig{maxBytes: 16 << 20, maxItems: maxQueued})
		for q.push(nil, 0, 100<<10, shared) {
			taken++
		}
		queues = append(queues, q)
	}
	require.Equal(t, 10, taken)
	require.True(t, queues[6].push(nil, 0, strangerFreeBytes/2, shared), "an idle stranger still gets small packets")
	require.True(t, queues[7].push(nil, 0, 2<<20, nil))
	left := taken
	_ = queues[0].drain(func(int, bool) error {
		if left--; left == 0 {
			return errors.New("done")
		}
		return nil
	})
	require.True(t, shared.TryAcquire(1<<20), "all is given back")
}

func TestSeenIDsAndCachesAreBounded(t *testing.T) {
	var known seen
	kept, now := newPacketCache(1<<20, time.Second), time.Unix(1000, 0)
	known.accept(packetID{30: 1}, false, now)
	for i := range 3 * maxSeen {
		id := packetID{byte(i), byte(i >> 8), byte(i >> 16)}
		require.True(t, known.add(id, true, now))
		kept.put(id, published{}, now)
	}
	require.Equal(t, 2*maxSeen, len(known.all.current)+len(known.all.previous))
	require.True(t, known.has(packetID{30: 1}), "junk does not push out an accepted id")
	require.Equal(t, maxQueued, kept.packets.Len())
	kept.put(packetID{}, published{}, now.Add(time.Minute))
	require.Equal(t, 1, kept.packets.Len())

	id := packetID{31: 1}
	require.Equal(t, []bool{true, false, true, false, false},
		[]bool{known.add(id, true, now), known.add(id, true, now), known.add(id, false, now), known.add(id, false, now), known.add(id, true, now)})
}

var errJunk = errors.New("junk")

func TestOnlyStrangersAreBannedAndOnlyForInvalidPackets(t *testing.T) {
	configs := mesh(t, 2)
	configs[0].Channels[0].Invalid = func(err error) bool { return errors.Is(err, errJunk) }
	a, listed := start(t, configs[0]), start(t, configs[1])
	late, liar := start(t, testConfig(3, a.Address())), start(t, testConfig(4, a.Address()))
	var handled atomic.Int64
	a.Channel("a").Handle(func(from consensus.Peer, _ consensus.Packet) error {
		if from != liar.id {
			handled.Add(1)
		}
		if from == late.id {
			return errors.New("another epoch")
		}
		return errJunk
	})
	const count = 4 * maxStrikes
	for _, h := range []testHost{listed, late, liar} {
		h.awaitPeers(t, 1)
		for i := range count {
			h.Channel("a").Send(a.id, numbered(i, 10))
		}
	}
	liar.awaitLog(t, "the node is banned for another")
	eventually(t, "the others' packets", func() bool { return handled.Load() == 2*count })
	a.channels[0].Expel(listed.id, errJunk)
	require.ElementsMatch(t, []consensus.Peer{listed.id, late.id}, a.Channel("a").Peers())
	require.NotContains(t, listed.logs.String()+late.logs.String(), "disconnected")
	a.channels[0].Expel(late.id, errJunk)
	late.awaitLog(t, "the node is banned for another")
}

func TestAMessageOfEmptyEntriesIsRefusedUndecoded(t *testing.T) {
	var m rpc
	require.ErrorAs(t, m.parse(bytes.Repeat([]byte{fieldPublish<<3 | 2, 0}, 1<<20)), new(violation))
}

func TestTinyFramesCostTheConnection(t *testing.T) {
	a, b := pair(t)
	stream, err := b.session(a.id).openStream(helloProtocol)
	require.NoError(t, err)
	// They are a hello that never ends, and are as good as any to yamux.
	for i := 0; err == nil && i < 2*maxTinyReads; i++ {
		_, err = stream.Write([]byte{' '})
	}
	a.awaitLog(t, errTinyFrames.Error())
}

func TestAStrangerPaysForItsAnswers(t *testing.T) {
	configs := mesh(t, 2)
	configs[0].Channels[0].StrangersRate = Rate{Bytes: 1 << 10}
	a, listed := start(t, configs[0]), start(t, configs[1])
	stranger := start(t, testConfig(3, a.Address()))
	requests := new(recorder)
	a.Channel("a").Handle(func(from consensus.Peer, p consensus.Packet) error {
		a.Channel("a").Send(from, numbered(0, 1<<20))
		return requests.handle(from, p)
	})
	answers := record(listed.Channel("a"))
	a.awaitPeers(t, 2)
	for _, h := range []testHost{stranger, listed} {
		h.awaitPeers(t, 1)
		for i := range 5 {
			h.Channel("a").Send(a.id, numbered(i, 0))
		}
	}
	a.awaitLog(t, "strangers are over their common rate")
	answers.await(t, 5)
	require.Len(t, requests.await(t, 6), 6, "the stranger's second request waits until its first answer is paid for")
}

// The sentry has no limit here, so it is the validator that must tell a stranger's packets from the rest.
func TestAFloodThroughASentryDrawsOnTheStrangersBudget(t *testing.T) {
	for name, send := range map[string]func(n consensus.Network, to consensus.Peer, p consensus.Packet){
		"routed":   consensus.Network.Send,
		"replayed": func(n consensus.Network, _ consensus.Peer, p consensus.Packet) { n.Publish(p) },
	} {
		t.Run(name, func(t *testing.T) {
			configs := mesh(t, 3)
			configs[0].Peers, configs[2].Peers = configs[0].Peers[:2], configs[2].Peers[1:]
			configs[0].Channels[0].StrangersRate = Rate{Bytes: 100}
			var hosts []testHost
			for _, cfg := range append(configs, testConfig(9, configs[1].Peers[1])) {
				cfg.Channels[0].Routed = true
				hosts = append(hosts, start(t, cfg))
			}
			validator, sentry, honest, stranger := hosts[0], hosts[1], hosts[2], hosts[3]
			got := record(validator.Channel("a"))
			record(sentry.Channel("a"))
			sentry.awaitGossip(t, 3)
			for _, h := range []testHost{validator, honest, stranger} {
				h.awaitGossip(t, 1)
			}
			to := path{sentry.id, validator.id}.peer(false)
			send(stranger.Channel("a"), to, numbered(0, 100<<10))
			require.Equal(t, path{sentry.id, stranger.id}.peer(true), got.await(t, 1)[0].from)
			for i := range 50 {
				send(stranger.Channel("a"), to, numbered(1+i, 10))
			}
			validator.awaitLog(t, "dropping what a peer passes on from strangers")
			for i := range 50 {
				send(honest.Channel("a"), to, numbered(1000+i, 10))
			}
			for _, p := range got.await(t, 51)[1:] {
				require.GreaterOrEqual(t, number(p.Packet), 1000)
			}
		})
	}
}
