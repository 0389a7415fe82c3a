package node

import (
	"context"
	"crypto/ed25519"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/mempool"
)

var lossRounds = flag.Int("loss.rounds", 1, "how many times to go through the losses and partitions")

// guarded is all that a chain uses of a host's channel.
type guarded interface {
	consensus.Network
	Trusts(consensus.Peer) bool
	Expel(consensus.Peer, error)
	SetValidators([]ed25519.PublicKey)
}

// lossy loses packets as they arrive.
type lossy struct {
	guarded
	loses func(from consensus.Peer) bool
}

func (l lossy) Handle(handle func(consensus.Peer, consensus.Packet) error) {
	if handle == nil {
		l.guarded.Handle(nil)
		return
	}
	l.guarded.Handle(func(from consensus.Peer, p consensus.Packet) error {
		if l.loses(from) {
			return errors.New("lost")
		}
		return handle(from, p)
	})
}

// testnet is four validators in this process, on loopback and on disk.
type testnet struct {
	t       *testing.T
	configs []*config.Config
	nodes   [4]*Node
	stops   [4]func()
	ids     [4]atomic.Value
	// rule says whether a packet that has come by way of one node is lost at another.
	rule atomic.Pointer[func(from, to int) bool]
	lost atomic.Int64
	txs  []mempool.Hash
}

func onBothProtocols(t *testing.T, adjust func(*config.Config), test func(*testnet)) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			base := config.DefaultTestnet()
			base.P2P, base.REST, base.GRPC, base.RPC.Address, base.Rules.Protocol = "127.0.0.1:0", "", "", "", protocol
			adjust(base)
			configs, err := base.WriteTestnet(t.TempDir(), 4, "")
			require.NoError(t, err)
			n := &testnet{t: t, configs: configs}
			for i := range configs {
				n.start(i)
			}
			n.submit(0, 1, 2, 3)
			n.awaitCommitted()
			test(n)
		})
	}
}

// start opens a node as Open does, but with every channel lossy. It dials the nodes before it.
func (n *testnet) start(i int) {
	t, cfg := n.t, n.configs[i]
	cfg.Peers = nil
	for _, before := range n.nodes[:i] {
		cfg.Peers = append(cfg.Peers, before.P2P())
	}
	genesis, genesisErr := cfg.LoadGenesis()
	signer, signerErr := cfg.LoadSigner()
	coin, coinErr := cfg.LoadCoin()
	require.NoError(t, errors.Join(genesisErr, signerErr, coinErr))
	node := &Node{cfg: cfg, log: slog.New(slog.DiscardHandler)}
	require.NoError(t, node.openHost(genesis, coin))
	node.host.SetValidators(nil) // as with a genesis that leaves them to the app
	app, err := node.openApp()
	require.NoError(t, err)
	n.ids[i].Store(string(node.P2P().ID))
	channels := networks(node.host)
	for _, c := range []*consensus.Network{&channels.DAG, &channels.Precommits, &channels.Sync, &channels.Forward} {
		*c = lossy{(*c).(guarded), func(from consensus.Peer) bool { return n.loses(from, i) }}
	}
	node.chain, err = abci.Open(abci.Config{
		DataDir: cfg.DataDir(), Genesis: genesis, Signer: signer, Coin: coin, App: app,
		Settings: cfg.Blocks, Rules: cfg.Rules, Tuning: cfg.Tuning, Mempool: cfg.Mempool, Networks: channels,
	})
	require.NoError(t, err)
	node.opened = append(node.opened, node.chain)
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- node.chain.Run(ctx) }()
	n.nodes[i], n.stops[i] = node, sync.OnceFunc(func() {
		cancel()
		require.NoError(t, errors.Join(<-ended, node.Close()))
	})
	t.Cleanup(n.stops[i])
}

func (n *testnet) loses(from consensus.Peer, to int) bool {
	rule := n.rule.Load()
	for i := range n.ids {
		if id, _ := n.ids[i].Load().(string); rule != nil && id != "" && strings.HasPrefix(string(from), id) && (*rule)(i, to) {
			n.lost.Add(1)
			return true
		}
	}
	return false
}

func (n *testnet) eventually(what string, condition func() bool) {
	n.t.Helper()
	require.Eventually(n.t, condition, 3*time.Minute, 20*time.Millisecond, what)
}

func (n *testnet) submit(at ...int) {
	for _, i := range at {
		tx := fmt.Appendf(nil, "key%d=value", len(n.txs))
		n.eventually("a node to take a transaction", func() bool {
			admissions, err := n.nodes[i].chain.Submit(n.t.Context(), tx)
			return err == nil && admissions[0].Err == nil
		})
		n.txs = append(n.txs, mempool.Sum(tx))
	}
}

func (n *testnet) committed(i int, hash mempool.Hash) int64 {
	if fate, err := n.nodes[i].chain.Tx(hash); err == nil && fate.Stage == mempool.Committed {
		return fate.Height
	}
	return 0
}

func (n *testnet) awaitCommitted() {
	n.t.Helper()
	for _, hash := range n.txs {
		for i := range n.nodes {
			n.eventually(fmt.Sprintf("node %d to commit %v", i, hash), func() bool { return n.committed(i, hash) > 0 })
			require.Equal(n.t, n.committed(0, hash), n.committed(i, hash))
		}
	}
}

// cut applies a rule under which no quorum can form, leaves transactions waiting at the given nodes
// until the nodes have resent many packets in vain, and lifts the rule.
func (n *testnet) cut(rule func(from, to int) bool, at ...int) {
	n.t.Helper()
	n.rule.Store(&rule)
	before := n.lost.Load()
	n.eventually("the cut to take hold", func() bool { return n.lost.Load() > before+20 })
	n.submit(at...)
	before = n.lost.Load()
	n.eventually("losses", func() bool { return n.lost.Load() > before+150 })
	require.Zero(n.t, n.committed(0, n.txs[len(n.txs)-1]), "it committed without a quorum")
	n.rule.Store(nil)
	n.awaitCommitted()
}

func TestCommitsResumeAfterLossesAndPartitions(t *testing.T) {
	onBothProtocols(t, func(*config.Config) {}, func(n *testnet) {
		var mu sync.Mutex
		random := rand.New(rand.NewPCG(6, 30))
		for range *lossRounds {
			n.rule.Store(new(func(int, int) bool {
				mu.Lock()
				defer mu.Unlock()
				return random.IntN(100) < 30
			}))
			n.submit(0, 1, 2, 3)
			n.awaitCommitted()
			n.cut(func(int, int) bool { return true }, 0, 1, 2, 3)
			n.cut(func(from, to int) bool { return from/2 != to/2 }, 0, 1, 2, 3)
			n.cut(func(from, to int) bool { return from < 2 && to >= 2 }, 0, 1, 2, 3)
		}
	})
}

func TestStrangersCannotKeepARestartedValidatorOut(t *testing.T) {
	const places = 2
	onBothProtocols(t, func(cfg *config.Config) { cfg.MaxInbound = places }, func(n *testnet) {
		t := n.t
		// No other node lists this one, so it has to dial in.
		n.stops[3]()
		genesis, genesisErr := n.configs[3].LoadGenesis()
		coin, coinErr := n.configs[3].LoadCoin()
		stranger, err := HostConfig(n.configs[3], genesis, coin, rules.Record{})
		require.NoError(t, errors.Join(genesisErr, coinErr, err))
		for i := range places + 1 {
			stranger.Key, stranger.Validator = ed25519.NewKeyFromSeed(slices.Repeat([]byte{byte(i)}, ed25519.SeedSize)), nil
			host, err := p2p.Listen(stranger)
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, host.Close()) })
		}
		for _, node := range n.nodes[:3] {
			n.eventually("strangers in every place", func() bool {
				peers := node.host.Peers()
				return len(peers) == 2+places && !slices.ContainsFunc(peers, func(p p2p.PeerInfo) bool { return p.Address.ID == n.nodes[3].P2P().ID })
			})
			for range 150 {
				conn, err := net.Dial("tcp", node.P2P().HostPort)
				require.NoError(t, err)
				t.Cleanup(func() { _ = conn.Close() })
			}
		}
		n.start(3)
		n.submit(3)
		n.awaitCommitted()
	})
}
