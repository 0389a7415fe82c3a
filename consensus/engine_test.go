package consensus_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

// port is one node's end of an in-memory network.
type port struct {
	net     *cluster
	name    consensus.Peer
	inbox   chan func()
	mu      sync.Mutex
	handler func(consensus.Peer, consensus.Packet) error
}

func (p *port) Peers() (peers []consensus.Peer) {
	for _, n := range p.net.nodes {
		if n.port != p {
			peers = append(peers, n.name)
		}
	}
	return peers
}

func (p *port) Publish(packet consensus.Packet) {
	for _, peer := range p.Peers() {
		p.Send(peer, packet)
	}
}

func (p *port) Send(to consensus.Peer, packet consensus.Packet) {
	if p.net.lose != nil && p.net.lose(packet) {
		return
	}
	i, _ := strconv.Atoi(string(to))
	q := p.net.nodes[i].port
	select {
	case q.inbox <- func() { _ = q.receive(p.name, consensus.Packet{Head: packet.Head, Body: packet.Body}) }:
	default:
	}
}

func (p *port) receive(from consensus.Peer, packet consensus.Packet) error {
	p.mu.Lock()
	handler := p.handler
	p.mu.Unlock()
	if handler == nil {
		return nil
	}
	return handler(from, packet)
}

func (p *port) Handle(h func(consensus.Peer, consensus.Packet) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handler = h
}

type queue chan []byte

func (q queue) Pace() consensus.Pace {
	if len(q) > 0 {
		return consensus.Busy
	}
	return consensus.Idle
}

func (q queue) Next(int) consensus.Payload {
	select {
	case data := <-q:
		return consensus.Payload{Data: data}
	default:
		return consensus.Payload{}
	}
}

type node struct {
	*port
	*consensus.Engine
	cfg  consensus.Config
	pool queue
	stop func()
}

type cluster struct {
	t     *testing.T
	nodes []*node
	// lose may change only while no engine runs.
	lose func(consensus.Packet) bool
}

func newCluster(t *testing.T, n int, change func(*consensus.Config)) *cluster {
	c := &cluster{t: t}
	var validators []consensus.Validator
	var keys []ed25519.PrivateKey
	for i := range n {
		keys = append(keys, ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%32d", i)))
		validators = append(validators, consensus.Validator{PubKey: keys[i].Public().(ed25519.PublicKey), Power: 10})
	}
	dir := t.TempDir()
	for i := range n {
		nd := &node{port: &port{net: c, name: consensus.Peer(strconv.Itoa(i)), inbox: make(chan func(), 4096)}, pool: make(queue, 256)}
		nd.cfg = consensus.Config{
			ChainID: "test", Committee: validators, Key: keys[i], Rules: consensus.DefaultRules(), Tuning: consensus.DefaultTuning(),
			Dir: filepath.Join(dir, string(nd.name)), Network: nd.port, Source: nd.pool,
		}
		nd.cfg.Tuning.Heartbeat, nd.cfg.Tuning.LeaderTimeout = 50*time.Millisecond, 50*time.Millisecond
		change(&nd.cfg)
		c.nodes = append(c.nodes, nd)
		go func() {
			for {
				select {
				case deliver := <-nd.inbox:
					deliver()
				case <-t.Context().Done():
					return
				}
			}
		}()
	}
	return c
}

func (c *cluster) start(nodes ...*node) {
	for _, nd := range nodes {
		engine, err := consensus.Open(nd.cfg)
		require.NoError(c.t, err)
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan error)
		go func() { done <- engine.Run(ctx) }()
		nd.Engine, nd.stop = engine, sync.OnceFunc(func() {
			cancel()
			require.NoError(c.t, <-done)
			require.NoError(c.t, engine.Close())
		})
		c.t.Cleanup(nd.stop)
	}
}

// offer returns the payloads that it queues.
func offer(label string, count, size int, nodes ...*node) (payloads []string) {
	for _, nd := range nodes {
		for i := range count {
			payload := fmt.Sprintf("%s %s %*d", label, nd.name, size, i)
			payloads = append(payloads, payload)
			nd.pool <- []byte(payload)
		}
		nd.Wake()
	}
	return payloads
}

// read returns the next payloads that a node delivers, in order, once there are count of them.
func (c *cluster) read(nd *node, count int) (payloads []string) {
	ctx, cancel := context.WithTimeout(c.t.Context(), 2*time.Minute)
	defer cancel()
	for len(payloads) < count {
		commit, err := nd.NextCommit(ctx)
		require.NoError(c.t, err, "%d of %d payloads; %+v", len(payloads), count, nd.Status())
		for _, v := range commit.Vertices {
			if len(v.Payload) > 0 {
				payloads = append(payloads, string(v.Payload))
			}
		}
	}
	return payloads
}

// expect checks that the nodes next deliver exactly these payloads, all in one order.
func (c *cluster) expect(want []string, nodes ...*node) []string {
	order := c.read(nodes[0], len(want))
	require.Equal(c.t, slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(order)))
	for _, nd := range nodes[1:] {
		require.Equal(c.t, order, c.read(nd, len(want)))
	}
	return order
}

func eachMode(t *testing.T, test func(t *testing.T, c *cluster, drill bool)) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		for _, drill := range []bool{false, true} {
			t.Run(fmt.Sprint(protocol, " drill=", drill), func(t *testing.T) {
				test(t, newCluster(t, 4, func(cfg *consensus.Config) {
					cfg.Rules.Protocol, cfg.Rules.GCDepth = protocol, 8
					if drill {
						cfg.Tuning.MaxUncommittedRounds = 1
					}
				}), drill)
			})
		}
	}
}

func TestOrderSurvivesOutagesAndRestarts(t *testing.T) {
	eachMode(t, func(t *testing.T, c *cluster, drill bool) {
		c.start(c.nodes...)
		order := c.expect(offer("all", 5, 1, c.nodes...), c.nodes...)

		rest, away := c.nodes[:3], c.nodes[3]
		away.stop()
		order = append(order, c.expect(offer("three", 15, 1, rest...), rest...)...)

		for _, nd := range rest {
			nd.stop()
		}
		c.start(c.nodes...)
		require.True(t, away.Recovered().Signed)
		require.Positive(t, away.Recovered().Commits)
		for _, nd := range c.nodes {
			require.Equal(t, order, c.read(nd, len(order)), "the commits start over from the first")
		}
		c.expect(offer("again", 3, 1, c.nodes...), c.nodes...)

		for _, nd := range c.nodes {
			s := nd.Status()
			require.Empty(t, s.Equivocators)
			require.Equal(t, drill, s.View > 0)
			require.Equal(t, drill, len(s.Recent) > 0)
		}
	})
}

func TestUndeliveredPayloadOutlivesARestart(t *testing.T) {
	c := newCluster(t, 4, func(*consensus.Config) {})
	alone := c.nodes[0]
	alone.pool <- []byte("kept")
	// Nobody gets the payload. A sent vertex is a synced one.
	seen := make(chan struct{})
	see := sync.OnceFunc(func() { close(seen) })
	c.lose = func(p consensus.Packet) bool {
		if string(p.Body) == "kept" {
			see()
		}
		return len(p.Body) > 0
	}
	c.start(c.nodes...)
	require.False(t, alone.Recovered().Signed)
	<-seen
	for _, nd := range c.nodes {
		nd.stop()
	}

	c.lose = nil
	c.start(c.nodes...)
	require.Equal(t, [][]byte{[]byte("kept")}, alone.Recovered().Undelivered)
	c.expect([]string{"kept"}, c.nodes...)
}

func TestALostLogOnlyFollows(t *testing.T) {
	for _, told := range []bool{false, true} {
		c := newCluster(t, 4, func(*consensus.Config) {})
		c.start(c.nodes...)
		order := c.expect(offer("all", 2, 1, c.nodes...), c.nodes...)
		rest, wiped := c.nodes[:3], c.nodes[3]
		wiped.stop()
		wiped.cfg.Dir, wiped.cfg.Forgotten = t.TempDir(), told
		for _, label := range []string{"wiped", "restarted"} {
			c.start(wiped)
			offer("never", 1, 1, wiped)
			order = append(order, c.expect(offer(label, 2, 1, rest...), rest...)...)
			require.Equal(t, order, c.read(wiped, len(order)))
			require.True(t, wiped.Status().Forgotten)
			require.False(t, wiped.Recovered().Signed)
			require.Empty(t, rest[0].Status().Equivocators)
			wiped.stop()
			wiped.cfg.Forgotten = false
		}
	}
}

func TestSlowReaderIsServedFromDisk(t *testing.T) {
	c := newCluster(t, 1, func(*consensus.Config) {})
	c.start(c.nodes...)
	// Half as much again as the engine keeps in memory.
	want := offer("large", 48, 999_000, c.nodes...)
	require.Eventually(t, func() bool { return len(c.nodes[0].pool) == 0 }, time.Minute, time.Millisecond)
	require.True(t, slices.Equal(want, c.read(c.nodes[0], len(want))))
}

func TestThresholdCoinIsUsedOnlyByItsCommittee(t *testing.T) {
	c := newCluster(t, 4, func(cfg *consensus.Config) { cfg.Tuning.MaxUncommittedRounds = 1 })
	keys, err := consensus.DealCoin(c.nodes[0].cfg.Committee, rand.NewChaCha8([32]byte{}))
	require.NoError(t, err)
	for i, nd := range c.nodes {
		nd.cfg.Coin = keys[i]
	}

	other := c.nodes[0].cfg
	other.Coin = keys[1]
	_, err = consensus.Open(other)
	require.ErrorContains(t, err, "not this validator's part")

	other.Dir, other.Committee = t.TempDir(), other.Committee[:3]
	engine, err := consensus.Open(other)
	require.NoError(t, err)
	require.Equal(t, "keyless", engine.Status().Coin)
	require.NoError(t, engine.Close())

	c.start(c.nodes...)
	c.expect(offer("coin", 3, 1, c.nodes...), c.nodes...)
	require.Equal(t, "threshold", c.nodes[0].Status().Coin)
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	c := newCluster(t, 2, func(*consensus.Config) {})
	c.start(c.nodes[0])
	c.nodes[0].stop()
	for want, change := range map[string]func(*consensus.Config){
		"written for another chain, epoch": func(cfg *consensus.Config) { cfg.Epoch[0] = 1 },
		"set of rules":                     func(cfg *consensus.Config) { cfg.Rules.Protocol = consensus.Sailfish },
		"unknown protocol":                 func(cfg *consensus.Config) { cfg.Rules.Protocol = "raft" },
		"stall timeout":                    func(cfg *consensus.Config) { cfg.Tuning.StallTimeout = time.Millisecond },
		"no member of the committee":       func(cfg *consensus.Config) { cfg.Committee = cfg.Committee[1:] },
		"have the same key":                func(cfg *consensus.Config) { cfg.Committee = slices.Repeat(cfg.Committee, 2) },
		"1 to 512 validators":              func(cfg *consensus.Config) { cfg.Committee = nil },
		"are required":                     func(cfg *consensus.Config) { cfg.Network = nil },
	} {
		cfg := c.nodes[0].cfg
		change(&cfg)
		_, err := consensus.Open(cfg)
		require.ErrorContains(t, err, want)
	}
}

func TestOversizedPayloadStopsTheEngineUnsigned(t *testing.T) {
	nd := newCluster(t, 1, func(cfg *consensus.Config) { cfg.Rules.MaxPayloadBytes = 4 }).nodes[0]
	nd.pool <- []byte("12345")
	engine, err := consensus.Open(nd.cfg)
	require.NoError(t, err)
	require.ErrorContains(t, engine.Run(t.Context()), "a payload of 5 bytes; the limit is 4")
	require.NoError(t, engine.Close())

	engine, err = consensus.Open(nd.cfg)
	require.NoError(t, err)
	require.False(t, engine.Recovered().Signed)
	require.NoError(t, engine.Close())
}
