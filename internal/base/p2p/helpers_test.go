package p2p

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

const (
	testPacketLimit = 2 << 20
	testQueueBytes  = 16 << 20
)

type testHost struct {
	*Host
	logs *logBuffer
	stop func() error
}

type logBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}

func testConfig(seed byte, peers ...Address) Config {
	return Config{
		Key:        ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize)),
		Listen:     "127.0.0.1:0",
		Peers:      peers,
		MaxInbound: 8,
		Terms:      []Term{{"chain_id", "test"}, {"protocol", "mysticeti"}},
		Channels: []ChannelConfig{
			{Name: "a", MaxPacketBytes: testPacketLimit, QueueBytes: testQueueBytes},
			{Name: "b", MaxPacketBytes: 12 << 20, QueueBytes: 1 << 20},
		},
	}
}

func start(t testing.TB, cfg Config) testHost {
	t.Helper()
	logs := new(logBuffer)
	cfg.Logger = slog.New(slog.NewTextHandler(logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	h, err := Listen(cfg)
	require.NoError(t, err)
	stop := sync.OnceValue(h.Close)
	t.Cleanup(func() { require.NoError(t, stop()) })
	return testHost{h, logs, stop}
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, 30*time.Second, 2*time.Millisecond, what)
}

func (h testHost) awaitLog(t *testing.T, text string) {
	t.Helper()
	eventually(t, "a log line with "+text, func() bool { return h.logged(text) })
}

func (h testHost) logged(text string) bool { return strings.Contains(h.logs.String(), text) }

func (h testHost) awaitPeers(t *testing.T, n int) {
	t.Helper()
	eventually(t, "peers", func() bool { return len(h.Channel("a").Peers()) == n })
}

// awaitGossip waits until pubsub, rather than the direct streams, carries channel a to n peers.
func (h testHost) awaitGossip(t testing.TB, n int) {
	t.Helper()
	eventually(t, "pubsub peers", func() bool {
		return len(slices.DeleteFunc(slices.Clone(h.greeted()), func(s *session) bool { return !h.channels[0].gossip.reaches(s.links[0]) })) == n
	})
}

// awaitPrunes waits until each peer has pruned n publishers on channel a.
func (h testHost) awaitPrunes(t testing.TB, n int) {
	t.Helper()
	eventually(t, "prunes", func() bool {
		return !slices.ContainsFunc(h.greeted(), func(s *session) bool {
			w := &s.links[0].filter
			w.mu.Lock()
			defer w.mu.Unlock()
			return len(w.named) != n
		})
	})
}

// pair returns two hosts that have said hello.
func pair(t *testing.T) (a, b testHost) {
	t.Helper()
	a = start(t, testConfig(1))
	b = start(t, testConfig(2, a.Address()))
	a.awaitPeers(t, 1)
	b.awaitPeers(t, 1)
	return a, b
}

type received struct {
	from consensus.Peer
	consensus.Packet
}

type recorder struct {
	mu  sync.Mutex
	got []received
}

func record(n consensus.Network) *recorder {
	r := new(recorder)
	n.Handle(r.handle)
	return r
}

func (r *recorder) handle(from consensus.Peer, p consensus.Packet) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.got = append(r.got, received{from, p})
	return nil
}

func (r *recorder) all() []received {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.got)
}

func (r *recorder) await(t *testing.T, n int) []received {
	t.Helper()
	eventually(t, "packets", func() bool { return len(r.all()) >= n })
	return r.all()
}

func numbered(i, bodyBytes int) consensus.Packet {
	return consensus.Packet{Head: binary.BigEndian.AppendUint32(nil, uint32(i)), Body: bytes.Repeat([]byte{byte(i)}, bodyBytes)}
}

func number(p consensus.Packet) int { return int(binary.BigEndian.Uint32(p.Head)) }

// wire is a TCP proxy that counts and delays bytes, and can leave its target's end of a connection open.
type wire struct {
	bytes    atomic.Int64
	halfOpen atomic.Bool
	delay    time.Duration
	added    atomic.Int64 // to the delay, once the handshakes are done
}

func (w *wire) to(t testing.TB, target Address) Address {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			in, err := l.Accept()
			if err != nil {
				return
			}
			out, err := net.Dial("tcp", target.HostPort)
			if err != nil {
				_ = in.Close()
				continue
			}
			go w.pipe(in, out)
			go w.pipe(out, in)
		}
	}()
	return Address{ID: target.ID, HostPort: l.Addr().String()}
}

func (w *wire) pipe(from, to net.Conn) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, 4096)
	go func() {
		defer close(chunks)
		for b := make([]byte, 64<<10); ; {
			n, err := from.Read(b)
			if err != nil {
				return
			}
			chunks <- chunk{bytes.Clone(b[:n]), time.Now().Add(w.delay + time.Duration(w.added.Load()))}
		}
	}()
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		if w.bytes.Add(int64(len(c.data))); !w.halfOpen.Load() {
			_, _ = to.Write(c.data)
		}
	}
	if !w.halfOpen.Load() {
		_ = to.Close()
	}
}

func idOf(cfg Config) consensus.Peer { return NodeID(cfg.Key.Public().(ed25519.PublicKey)) }

// mesh returns the configurations of hosts that all list each other.
func mesh(t testing.TB, n int) (configs []Config) {
	var all []Address
	for i := range n {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer func() { require.NoError(t, l.Close()) }()
		cfg := testConfig(byte(i + 1))
		cfg.Listen = l.Addr().String()
		configs, all = append(configs, cfg), append(all, Address{ID: idOf(cfg), HostPort: cfg.Listen})
	}
	for i := range configs {
		configs[i].Peers = all
	}
	return configs
}
