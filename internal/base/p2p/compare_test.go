package p2p

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

// gatedHost's router opens no stream until all hosts have theirs, since a refused stream ends a session.
type gatedHost struct {
	testHost
	open chan struct{}
}

type gate struct {
	host.Host
	open chan struct{}
}

func (g gate) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	<-g.open
	return g.Host.NewStream(ctx, p, ids...)
}

// router starts a way to gossip on a host, and returns how to publish.
type router func(b *testing.B, h gatedHost, receive func([]byte)) (publish func([]byte))

func ownRouter(_ *testing.B, h gatedHost, receive func([]byte)) func([]byte) {
	h.Channel("a").Handle(func(_ consensus.Peer, p consensus.Packet) error { receive(p.Body); return nil })
	return func(data []byte) { h.Channel("a").Publish(consensus.Packet{Body: data}) }
}

// libraryRouter is gossipsub 1.2, which has IDONTWANT, with its default mesh or with every neighbour a direct
// peer. It gets the same heartbeat, long queues, no signatures and a validator that runs inline.
func libraryRouter(direct bool) router {
	return func(b *testing.B, h gatedHost, receive func([]byte)) func([]byte) {
		var peers []peer.AddrInfo
		for _, s := range h.greeted() {
			peers = append(peers, peer.AddrInfo{ID: s.libp2p})
		}
		params := pubsub.DefaultGossipSubParams()
		params.HeartbeatInterval = heartbeat
		options := []pubsub.Option{
			pubsub.WithGossipSubParams(params), pubsub.WithFloodPublish(true), pubsub.WithLogger(slog.New(slog.DiscardHandler)),
			pubsub.WithGossipSubProtocols([]protocol.ID{pubsub.GossipSubID_v12}, pubsub.GossipSubDefaultFeatures),
			pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(),
			pubsub.WithMessageIdFn(func(m *pb.Message) string { return string(new(sha256.Sum256(m.Data))[:]) }),
			pubsub.WithPeerOutboundQueueSize(pubsubQueue), pubsub.WithValidateQueueSize(pubsubQueue),
			pubsub.WithDefaultValidator(func(_ context.Context, from peer.ID, m *pubsub.Message) bool {
				if from != h.libp2p.ID() {
					receive(m.Data)
				}
				return true
			}, pubsub.WithValidatorInline(true)),
		}
		if direct {
			options = append(options, pubsub.WithDirectPeers(peers))
		}
		ps, err := pubsub.NewGossipSub(h.ctx, gate{h.libp2p, h.open}, options...)
		require.NoError(b, err)
		topic, err := ps.Join("a")
		require.NoError(b, err)
		_, err = topic.Relay()
		require.NoError(b, err)
		return func(data []byte) { require.NoError(b, topic.Publish(h.ctx, data)) }
	}
}

// introduce does for the library's router what libp2p's identify service would.
func introduce(b *testing.B, h testHost) {
	events, err := h.libp2p.EventBus().Emitter(new(event.EvtPeerProtocolsUpdated))
	require.NoError(b, err)
	for _, s := range h.greeted() {
		require.NoError(b, events.Emit(event.EvtPeerProtocolsUpdated{Peer: s.libp2p, Added: []protocol.ID{pubsub.GossipSubID_v12}}))
	}
}

// BenchmarkRouters compares the channel's gossip with pubsub's own routers. Four validators each publish 16 KiB
// in each round, and every node listens. It reports the 90th percentile of the delay in the first and the last
// quarter of the rounds, the copies that a node receives and the CPU in the last, and the share that is lost.
func BenchmarkRouters(b *testing.B) {
	for _, test := range []struct {
		name  string
		graph graph
		pause time.Duration
	}{
		{"linked", complete(4), 20 * time.Millisecond},
		{"4 sentries", sentried(4, 12), 20 * time.Millisecond},
		{"12 hops", newGraph(4, 9).join(0, 1, 4, 5, 6, 7, 8, 9, 10, 11, 12, 2, 3), 20 * time.Millisecond},
		{"star of 30", star(30), 50 * time.Millisecond},
		{"50 sentries", sentried(50, 10), 250 * time.Millisecond},
	} {
		for name, route := range map[string]router{"own": ownRouter, "mesh": libraryRouter(false), "direct": libraryRouter(true)} {
			b.Run(test.name+"/"+name, func(b *testing.B) { measureRouter(b, test.graph, route, name != "own", test.pause) })
		}
	}
}

func measureRouter(b *testing.B, g graph, route router, library bool, pause time.Duration) {
	const authors, size, rounds = 4, 16 << 10, 40
	hosts := g.start(b, ChannelConfig{Name: "a", MaxPacketBytes: 1 << 20, QueueBytes: 32 << 20, Routed: true, SendOnly: library})
	var mu sync.Mutex
	var delays [4][]time.Duration
	var publish []func([]byte)
	began, open := time.Now(), make(chan struct{})
	for _, h := range hosts {
		publish = append(publish, route(b, gatedHost{h, open}, func(data []byte) {
			mu.Lock()
			defer mu.Unlock()
			quarter := int(data[0]) * 4 / rounds
			delays[quarter] = append(delays[quarter], time.Since(began)-time.Duration(binary.BigEndian.Uint64(data[2:])))
		}))
	}
	close(open)
	for _, h := range hosts {
		if library {
			introduce(b, h)
		}
	}
	time.Sleep(2 * heartbeat) // for the mesh to form
	traffic := func() (total int64) {
		for _, h := range hosts {
			received, _ := h.Traffic()
			total += received
		}
		return total
	}
	var received int64
	var cpu time.Duration
	for round := range rounds {
		if round == rounds*3/4 {
			received, cpu = traffic(), cpuTime(b)
		}
		for i := range authors {
			data := binary.BigEndian.AppendUint64([]byte{byte(round), byte(i)}, uint64(time.Since(began)))
			publish[i](append(data, bytes.Repeat([]byte{0}, size)...))
		}
		time.Sleep(pause)
	}
	perQuarter := float64(rounds / 4 * authors * (len(hosts) - 1))
	b.ReportMetric(float64(traffic()-received)/size/perQuarter, "copies")
	b.ReportMetric(float64((cpuTime(b)-cpu).Microseconds())/perQuarter, "cpu-µs/delivery")
	missing := func() float64 {
		mu.Lock()
		defer mu.Unlock()
		return 1 - float64(len(slices.Concat(delays[:]...)))/(4*perQuarter)
	}
	for end := time.Now().Add(5 * time.Second); missing() > 0 && time.Now().Before(end); {
		time.Sleep(pause)
	}
	require.False(b, slices.ContainsFunc(hosts, func(h testHost) bool { return h.logged("disconnected") }), "a link broke")
	b.ReportMetric(100*missing(), "%lost")
	mu.Lock()
	defer mu.Unlock()
	for unit, d := range map[string][]time.Duration{"first-p90-ms": delays[0], "last-p90-ms": delays[3]} {
		require.NotEmpty(b, d)
		slices.Sort(d)
		b.ReportMetric(d[len(d)*9/10].Seconds()*1000, unit)
	}
	b.ReportMetric(0, "ns/op")
}
