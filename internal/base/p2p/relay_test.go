package p2p

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

var mostSentries = flag.Int("relay.sentries", 50, "the sentries of the largest graph")

// A test packet's number says what it is.
const (
	request = 1 << 20
	reply   = 2 << 20
	junk    = 3 << 20
)

var (
	errOtherEpoch = errors.New("another epoch")
	errDropped    = errors.New("dropped")
	routedChannel = ChannelConfig{
		Name: "a", MaxPacketBytes: testPacketLimit, QueueBytes: 32 << 20, Routed: true,
		Invalid: func(err error) bool { return errors.Is(err, errJunk) }, Unchecked: func(err error) bool { return errors.Is(err, errOtherEpoch) },
	}
)

func carry(_ consensus.Peer, p consensus.Packet) error {
	if number(p)/request == 1 {
		return consensus.ErrElsewhere
	}
	return nil
}

// testNet is a running graph. Its validators record packets and reply to requests, and the rest carry them.
type testNet struct {
	*testing.T
	hosts  []testHost
	got    []*recorder
	serial int
}

func startNet(t *testing.T, g graph, changes ...func(int, *Config)) *testNet {
	n := &testNet{T: t, hosts: g.start(t, routedChannel, changes...), got: make([]*recorder, g.validators)}
	for i := range n.hosts {
		if i >= g.validators {
			n.at(i).Handle(carry)
			continue
		}
		n.got[i] = new(recorder)
		n.at(i).Handle(func(from consensus.Peer, p consensus.Packet) error {
			if number(p)/request == 1 {
				n.at(i).Send(from, numbered(number(p)-request+reply, 0))
			}
			return n.got[i].handle(from, p)
		})
	}
	return n
}

func (n *testNet) at(node int) *channel { return n.hosts[node].channels[0] }

// await returns the name of the packet's sender.
func (n *testNet) await(validator, packet int) (from consensus.Peer) {
	n.Helper()
	eventually(n, fmt.Sprintf("packet %d at validator %d", packet, validator), func() bool {
		from = n.got[validator].from(packet)
		return from != ""
	})
	return from
}

func (r *recorder) from(packet int) consensus.Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range slices.Backward(r.got) {
		if number(p.Packet) == packet {
			return p.from
		}
	}
	return ""
}

// round has up to four validators publish once each, and waits until all validators have every packet. It
// returns each publisher's name at each validator.
func (n *testNet) round() (names map[[2]int]consensus.Peer) {
	n.Helper()
	first, authors := n.serial, min(4, len(n.got))
	names, n.serial = map[[2]int]consensus.Peer{}, first+authors
	for a := range authors {
		n.at(a).Publish(numbered(first+a, 200))
	}
	for a := range authors {
		for v := range n.got {
			if v != a {
				names[[2]int{v, a}] = n.await(v, first+a)
			}
		}
	}
	return names
}

// ask sends a request, and returns who replies.
func (n *testNet) ask(validator int, to consensus.Peer) consensus.Peer {
	n.Helper()
	n.serial++
	n.at(validator).Send(to, numbered(request+n.serial, 0))
	return pathTo(n.await(validator, reply+n.serial)).origin()
}

// settle runs rounds until one link brings validator 0's packets to each node. A link that a stall of the
// machine has pinned does not count.
func (n *testNet) settle() {
	n.Helper()
	end := time.Now().Add(30 * time.Second)
	for settled := false; !settled; {
		began := time.Now()
		require.True(n, began.Before(end), "a node still gets repeats")
		for range 2 * maxLosses {
			n.round()
		}
		settled = !slices.ContainsFunc(n.hosts, func(h testHost) bool {
			return len(slices.DeleteFunc(slices.Clone(h.greeted()), func(s *session) bool {
				f := s.links[0].deliveries.get(n.hosts[0].id)
				return f.heard.Before(began) || !f.pinned.IsZero()
			})) > 1
		})
	}
}

func TestGossipRequestsAndRepliesCrossAnyGraph(t *testing.T) {
	for name, g := range map[string]graph{
		"chain of 12 hops":   chain(12),
		"chain of 40 hops":   chain(40),
		"ring":               ring(4),
		"star":               star(40),
		"validators in line": newGraph(6, 0).join(span(0, 6)...),
		"four sentries":      sentried(4, 12),
		"many sentries":      sentried(*mostSentries, 6),
	} {
		t.Run(name, func(t *testing.T) {
			n := startNet(t, g)
			for range 3 * maxLosses {
				n.round()
			}
			for pair, name := range n.round() {
				require.Equal(t, n.hosts[pair[1]].id, n.ask(pair[0], name))
			}
			for _, got := range n.got {
				seen := map[int]bool{}
				for _, p := range got.all() {
					require.False(t, seen[number(p.Packet)], "delivered twice")
					seen[number(p.Packet)] = true
				}
			}
		})
	}
}

// Nothing is announced here, so a packet arrives only if every relay passes it on unasked.
func TestTheFirstPacketsNeedNoAnnouncement(t *testing.T) {
	n := startNet(t, chain(12))
	for _, h := range n.hosts {
		shut(h.channels[0].gossip.unannounced)
	}
	n.hosts[0].awaitGossip(t, 1)
	for i := range 200 {
		n.at(0).Publish(numbered(i, 1000))
	}
	for i, p := range n.got[1].await(t, 200) {
		require.Equal(t, i, number(p.Packet))
		require.Len(t, pathTo(p.from), 12)
	}
}

func TestGossipGoesRoundARelayThatDiesOrDrops(t *testing.T) {
	for name, fail := range map[string]func(testHost){
		"dies": func(h testHost) { require.NoError(t, h.stop()) },
		"drops": func(h testHost) {
			h.Channel("a").Handle(func(consensus.Peer, consensus.Packet) error { return errDropped })
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Two ways of three hops lead from validator 0 to validator 1.
			n := startNet(t, newGraph(2, 4).join(0, 2, 3, 1, 5, 4, 0))
			n.settle()
			hops := pathTo(n.round()[[2]int{1, 0}])
			fail(n.hosts[slices.IndexFunc(n.hosts, func(h testHost) bool { return h.id == hops[1] })])
			n.round()
			other := pathTo(n.round()[[2]int{1, 0}])[0]
			relay := n.hosts[slices.IndexFunc(n.hosts, func(h testHost) bool { return h.id == other })]
			eventually(t, "the other way to be grafted", func() bool {
				return relay.session(n.hosts[1].id).links[0].wants(n.hosts[0].id)
			})
		})
	}
}

func TestAPublishersPacketsSettleOnATree(t *testing.T) {
	startNet(t, sentried(8, 6)).settle()
}

func TestRequestsReachTheValidatorsInTurn(t *testing.T) {
	for name, g := range map[string]graph{
		"behind a sentry": sentried(4, 12),
		"in a star":       star(4),
	} {
		t.Run(name, func(t *testing.T) {
			n := startNet(t, g)
			for range 3 {
				n.round()
				var answered []consensus.Peer
				for range 3 {
					answered = append(answered, n.ask(0, n.at(0).Via(n.at(0).Peers()[0])))
				}
				require.ElementsMatch(t, []consensus.Peer{n.hosts[1].id, n.hosts[2].id, n.hosts[3].id}, answered)
			}
		})
	}
}

func TestRequestsReachAValidatorAndThoseBehindItInTurn(t *testing.T) {
	n := startNet(t, newGraph(4, 2).join(0, 1, 4, 2, 5, 3))
	var behind []consensus.Peer
	for itself := 0; itself == 0 || len(behind) < 6; {
		require.Less(t, n.serial, 1000)
		n.round()
		if id := n.ask(0, n.at(0).Via(n.hosts[1].id)); id == n.hosts[1].id {
			itself++
		} else {
			behind = append(behind, id)
		}
	}
	for roundRobin := range slices.Chunk(behind[:6], 2) {
		require.ElementsMatch(t, []consensus.Peer{n.hosts[2].id, n.hosts[3].id}, roundRobin)
	}
}

func TestARequestFindsAValidatorThatNobodyHasHeard(t *testing.T) {
	n := startNet(t, chain(12))
	require.Equal(t, n.hosts[1].id, n.ask(0, n.at(0).Peers()[0]))
}

func TestARequestGoesRoundARelayThatCarriesOnlyGossip(t *testing.T) {
	// Relay 3 is the short way to validator 1, and loses whatever is sent through it.
	n := startNet(t, newGraph(2, 6).join(0, 2, 3, 1, 7, 6, 5, 4, 2))
	n.settle()
	shut(n.hosts[3].session(n.hosts[1].id).links[0].outbox)
	eventually(t, "a reply", func() bool {
		n.at(0).Send(n.hosts[2].id, numbered(request, 0))
		return n.got[0].from(reply) != ""
	})
}

func TestInventedPathsAttractOnlyTheLiarsShareOfRequests(t *testing.T) {
	n := startNet(t, newGraph(1, 1).join(0, 1))
	l, now := n.hosts[0].greeted()[0].links[0], time.Now()
	honest := []path{{"relay", "a"}, {"relay", "b"}, {"relay", "further", "c"}}
	for i := range 2 * maxOrigins {
		name := consensus.Peer(fmt.Sprint(i))
		l.learn(provenance{behind: path{"relay", "liar", name}}, now)
		l.learn(provenance{behind: path{"relay", "liar", name, "a"}}, now)
		if i == maxOrigins {
			for _, p := range honest {
				l.learn(provenance{behind: p}, now)
			}
		}
	}
	l.learn(provenance{behind: path{"relay", n.hosts[0].id, "round"}}, now)
	paths, _ := l.paths(nil, map[consensus.Peer]bool{}, now)
	require.Len(t, paths, maxOrigins)
	require.NotContains(t, paths, path{"relay", n.hosts[0].id, "round"})
	var turns roundRobin
	counts := map[consensus.Peer]int{}
	for range 1000 {
		p, _ := turns.next(paths, nil, 4)
		counts[p.peer(false)]++
	}
	// Each expects over a tenth.
	for _, p := range honest {
		require.Greater(t, counts[p.peer(false)], 40)
	}
}

func TestAWholeAnswerCrossesRelaysInOrder(t *testing.T) {
	const count = 16 << 10
	n := startNet(t, chain(6))
	to := n.round()[[2]int{0, 1}]
	// The asker reads nothing until gossip has come past the answer.
	release, got := make(chan struct{}), new(recorder)
	unblock := sync.OnceFunc(func() { close(release) })
	t.Cleanup(unblock)
	n.at(1).Handle(func(from consensus.Peer, p consensus.Packet) error {
		if number(p) < reply {
			return n.got[1].handle(from, p)
		}
		<-release
		return got.handle(from, consensus.Packet{Head: p.Head})
	})
	for i := range count {
		n.at(0).Send(to, numbered(reply+i, 1020))
	}
	n.round()
	unblock()
	for i, p := range got.await(t, count) {
		require.Equal(t, reply+i, number(p.Packet))
	}
}

// The validator's handler is held up until the liar has sent more than its queues hold.
func TestALiarsFloodThroughASentryCostsOthersNothing(t *testing.T) {
	for name, send := range map[string]func(*channel, consensus.Peer, consensus.Packet){
		"sent":      (*channel).Send,
		"published": func(c *channel, _ consensus.Peer, p consensus.Packet) { c.Publish(p) },
	} {
		t.Run(name, func(t *testing.T) {
			n := startNet(t, star(3), func(_ int, cfg *Config) { cfg.Channels[0].QueueBytes = 1 << 20 })
			names := n.round()
			release, got := make(chan struct{}), new(recorder)
			unblock := sync.OnceFunc(func() { close(release) })
			t.Cleanup(unblock)
			n.at(0).Handle(func(from consensus.Peer, p consensus.Packet) error { <-release; return got.handle(from, p) })
			flood := junk
			eventually(t, "a full queue", func() bool {
				for range 50 {
					flood++
					send(n.at(1), names[[2]int{1, 0}], numbered(flood, 10<<10))
				}
				return n.hosts[0].logged("the queue is full")
			})
			for i := range 20 {
				send(n.at(1), names[[2]int{1, 0}], numbered(flood+1+i, 10<<10))
				send(n.at(2), names[[2]int{2, 0}], numbered(1000+i, 10<<10))
			}
			l := n.hosts[0].greeted()[0].links[0]
			honest := path{n.hosts[2].id}
			eventually(t, "the honest packets to wait", func() bool {
				return waiting(l.sentInbox, flowOf(honest, nil, false))+waiting(l.gossipInbox, honest.through(l.session.id)) == 20
			})
			unblock()
			eventually(t, "the honest packets", func() bool { return got.from(1019) != "" })
			for i := range 20 {
				require.NotEmpty(t, got.from(1000+i))
			}
		})
	}
}

// shut has a queue drop everything.
func shut[T any](q *queue[T]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
}

func waiting[T any](q *queue[T], of path) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.root.find(of).count
}

func TestARelayOfAnotherEpochPassesGossipOnAndIsNotBlamed(t *testing.T) {
	n := startNet(t, chain(4))
	n.at(2).Handle(func(consensus.Peer, consensus.Packet) error { return errOtherEpoch })
	n.at(3).Handle(nil)
	n.at(4).Handle(func(_ consensus.Peer, p consensus.Packet) error {
		if number(p) == junk {
			return errJunk
		}
		return nil
	})
	n.at(0).Publish(numbered(junk, 0))
	n.round()
	require.Empty(t, n.got[1].from(junk))
	require.False(t, n.hosts[4].logged("invalid"))
}

func TestEarlyGossipWaitsForTheNextHandler(t *testing.T) {
	relay := startNet(t, newGraph(1, 1).join(0, 1), func(_ int, cfg *Config) { cfg.MaxInbound = 1 })
	cfg := testConfig(9, relay.hosts[1].Address())
	cfg.Terms, cfg.Channels = nil, []ChannelConfig{routedChannel}
	stranger := start(t, cfg)
	stranger.awaitGossip(t, 1)
	var refused atomic.Int64
	relay.at(1).Handle(func(_ consensus.Peer, p consensus.Packet) error {
		if number(p) == 1 {
			refused.Add(1)
			return errOtherEpoch
		}
		return nil
	})
	stranger.Channel("a").Publish(numbered(1, 0))
	stranger.Channel("a").Publish(numbered(2, 0))
	relay.await(0, 2)
	require.Empty(t, relay.got[0].from(1), "a stranger's packet does not go on unchecked")
	require.NotZero(t, refused.Load())
	relay.at(1).Handle(carry)
	relay.await(0, 1)
}

func TestNodesOfBothWiresWorkTogether(t *testing.T) {
	older := func(nodes ...int) func(int, *Config) {
		return func(node int, cfg *Config) {
			if slices.Contains(nodes, node) {
				cfg.wire = 1
			}
		}
	}
	n := startNet(t, chain(3), older(1))
	for pair, name := range n.round() {
		require.Equal(t, n.hosts[pair[1]].id, n.ask(pair[0], name))
	}
	eventually(t, "a lease", func() bool { return n.hosts[3].session(n.hosts[1].id).links[0].wants(n.hosts[0].id) })

	n = startNet(t, chain(paddedHops+1), older(1))
	n.at(0).Send(n.round()[[2]int{0, 1}], numbered(request, 0))
	n.hosts[len(n.hosts)-1].awaitLog(t, errPaddedHops.Error())
}

func TestAPathKeepsItsOriginHoweverLong(t *testing.T) {
	p := path{"origin"}
	for range 2 * maxHops {
		p = p.through("relay")
	}
	require.Len(t, p, maxHops)
	require.EqualValues(t, "origin", p.origin())
}

func TestALinksTablesAreBounded(t *testing.T) {
	a, b := pair(t)
	l, now := a.session(b.id).links[0], time.Now()
	for i := range 2 * maxOrigins {
		origin := fmt.Appendf(nil, "%040d", i)
		l.applyControl(nil, [][]byte{origin}, now)
		l.won(provenance{behind: path{consensus.Peer(origin)}}, false, now)
	}
	require.False(t, l.wants(consensus.Peer(fmt.Sprintf("%040d", maxOrigins-1))))
	require.True(t, l.wants(consensus.Peer(fmt.Sprintf("%040d", maxOrigins))))
	require.Zero(t, l.deliveries.get(consensus.Peer(fmt.Sprintf("%040d", maxOrigins))))
	l.toPrune(now.Add(2 * pinFor))
	require.Zero(t, l.deliveries.get(consensus.Peer(fmt.Sprintf("%040d", 0))))
}
