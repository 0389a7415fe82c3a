package abci_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// patience only turns a hang into a failure.
const patience = 40 * time.Second

// cluster is a chain of nodes in one process, over the real engine.
type cluster struct {
	t                     testing.TB
	ctx                   context.Context
	nodes                 []*node
	dag, precommits, sync *hub
	// forward is used only by the nodes that have withForwarding.
	forward *hub
}

type node struct {
	*abci.Chain
	cluster *cluster
	index   int
	key     ed25519.PrivKey
	config  abci.Config
	// newApp makes the app for each start, unless config.App.Address is set.
	newApp   func() abcitypes.Application
	closeApp func()

	cancel context.CancelFunc
	done   chan error
}

// newCluster prepares, but does not start, that many nodes, of which the first are the validators.
func newCluster(t testing.TB, validators, total int, options ...func(*node)) *cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	c := &cluster{t: t, ctx: ctx, dag: newHub(t, total), precommits: newHub(t, total), sync: newHub(t, total)}
	c.forward = newHub(t, total)
	genesis := types.GenesisDoc{ChainID: "test", GenesisTime: time.Now().Add(-time.Minute)}
	for i := range total {
		n := &node{cluster: c, index: i, key: ed25519.GenPrivKeyFromSecret([]byte{byte(i)})}
		if i < validators {
			genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: n.key.PubKey(), Power: 100})
		}
		c.nodes = append(c.nodes, n)
	}
	for i, n := range c.nodes {
		own := genesis
		own.ConsensusParams = types.DefaultConsensusParams()
		n.newApp = func() abcitypes.Application { return kvstore.NewInMemoryApplication() }
		n.config = abci.Config{
			DataDir:  t.TempDir(),
			Genesis:  &own,
			Settings: abci.DefaultSettings(),
			Rules:    consensus.DefaultRules(),
			Tuning:   consensus.DefaultTuning(),
			Mempool:  mempool.DefaultConfig(),
			Networks: abci.Networks{DAG: c.dag.ports[i], Precommits: c.precommits.ports[i], Sync: c.sync.ports[i]},
			Logger:   slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})).With("node", i),
		}
		n.config.Settings.EmptyBlockInterval = 50 * time.Millisecond
		n.config.Tuning.Heartbeat, n.config.Tuning.LeaderTimeout = 25*time.Millisecond, 50*time.Millisecond
		n.config.Signer = privval.NewFilePV(n.key, n.file("key.json"), n.file("state.json"))
		n.config.Signer.Save()
		for _, option := range options {
			option(n)
		}
	}
	t.Cleanup(func() {
		for _, n := range c.nodes {
			n.stop()
		}
	})
	return c
}

func withApp(newApp func() abcitypes.Application) func(*node) {
	return func(n *node) { n.newApp = newApp }
}

func withEpochs(length int64) func(*node) {
	return func(n *node) { n.config.Settings.EpochLength = length }
}

// start starts every node, and waits until each can be used. If nothing holds a new chain's blocks back, it
// also waits for its move to the newest rules, so that no test meets an end of an epoch that it did not ask for.
func (c *cluster) start() *cluster {
	c.t.Helper()
	for _, n := range c.nodes {
		n.start()
	}
	for _, n := range c.nodes {
		n.ready()
	}
	config := c.nodes[0].config
	if config.RulesVersion == 0 && config.Settings.EmptyBlockInterval <= time.Second && !c.dag.tampered() && !c.precommits.tampered() {
		c.settled()
	}
	return c
}

func (n *node) file(name string) string { return filepath.Join(n.config.DataDir, name) }

func (n *node) open() (*abci.Chain, error) {
	config := n.config
	if config.App.Address == "" {
		config.App.Local = n.newApp()
	}
	if _, err := os.Stat(n.file("state.json")); err == nil && config.Signer != nil {
		config.Signer = privval.LoadFilePV(n.file("key.json"), n.file("state.json"))
	}
	return abci.Open(config)
}

func (n *node) start() {
	n.cluster.t.Helper()
	chain, err := n.open()
	require.NoError(n.cluster.t, err)
	n.run(chain)
}

func (n *node) run(chain *abci.Chain) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	n.Chain, n.cancel, n.done = chain, cancel, done
	go func() { done <- chain.Run(ctx) }()
}

// ready waits until the node has executed a block and settled its role.
func (n *node) ready() {
	n.cluster.t.Helper()
	n.cluster.eventually(fmt.Sprintf("node %d is ready", n.index), func() bool {
		_, err := n.Submit(n.cluster.ctx)
		return err == nil || errors.Is(err, abci.ErrNotValidator)
	})
}

// exit waits for Run to return.
func (n *node) exit() error {
	n.cluster.t.Helper()
	select {
	case err := <-n.done:
		n.cancel()
		n.done = nil
		require.NoError(n.cluster.t, n.Close())
		return err
	case <-time.After(patience):
		n.cluster.t.Fatalf("node %d did not stop", n.index)
		return nil
	}
}

func (n *node) stop() {
	n.cluster.t.Helper()
	if n.done != nil {
		n.cancel()
		require.NoError(n.cluster.t, n.exit(), "node %d", n.index)
	}
}

func (c *cluster) eventually(what string, condition func() bool) {
	c.t.Helper()
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	for !condition() {
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
			c.t.Fatalf("timed out waiting until %s\n%s", what, c)
		}
	}
}

func (c *cluster) String() (text string) {
	for _, n := range c.nodes {
		if n.done != nil {
			text += fmt.Sprintf("node %d: %+v\n  %+v\n", n.index, n.Status(), n.ConsensusStatus().Engine)
		}
	}
	return text
}

func (n *node) reach(height int64) {
	n.cluster.t.Helper()
	require.NoError(n.cluster.t, n.WaitHeight(n.cluster.ctx, height), "node %d, height %d\n%s", n.index, height, n.cluster)
}

// submit requires that the node accepts every transaction.
func (n *node) submit(txs ...string) {
	n.cluster.t.Helper()
	for i, answer := range n.offer(txs...) {
		require.NoError(n.cluster.t, answer.Err, "%.40s", txs[i])
	}
}

func (n *node) offer(txs ...string) []abci.Admission {
	n.cluster.t.Helper()
	raw := make([][]byte, len(txs))
	for i, tx := range txs {
		raw[i] = []byte(tx)
	}
	answers, err := n.Submit(n.cluster.ctx, raw...)
	require.NoError(n.cluster.t, err)
	require.Len(n.cluster.t, answers, len(txs))
	return answers
}

func (n *node) fate(tx string) mempool.Fate {
	n.cluster.t.Helper()
	fate, err := n.WaitTx(n.cluster.ctx, mempool.Sum([]byte(tx)))
	require.NoError(n.cluster.t, err, "%.40s\n%s", tx, n.cluster)
	return fate
}

// commit submits transactions, requires that they succeed, and returns the last one's height.
func (n *node) commit(txs ...string) (height int64) {
	n.cluster.t.Helper()
	n.submit(txs...)
	for _, tx := range txs {
		fate := n.fate(tx)
		require.Equal(n.cluster.t, mempool.Committed, fate.Stage, "%.40s: %s", tx, fate.Reason)
		require.Zero(n.cluster.t, fate.Result.Code, "%.40s", tx)
		height = fate.Height
	}
	return height
}

func (n *node) block(height int64) *abci.Block {
	n.cluster.t.Helper()
	n.reach(height)
	n.cluster.eventually("the block is certified", func() bool { return n.Status().CertifiedHeight >= height })
	block, err := n.Block(n.cluster.ctx, height)
	require.NoError(n.cluster.t, err)
	for i, tx := range block.Block.Txs {
		require.Equal(n.cluster.t, mempool.Sum(tx), block.TxHashes[i])
	}
	return block
}

func (n *node) value(key string) string {
	n.cluster.t.Helper()
	res, err := n.Query(n.cluster.ctx, &abcitypes.RequestQuery{Data: []byte(key)})
	require.NoError(n.cluster.t, err)
	return string(res.Value)
}

// agree requires that the running nodes have one valid, certified chain up to a height, by CometBFT's
// own checks, and returns its transactions.
func (c *cluster) agree(height int64) (txs []string) {
	c.t.Helper()
	var previous *abci.Block
	for h := max(1, c.nodes[0].config.Genesis.InitialHeight); h <= height; h++ {
		var first *abci.Block
		for _, n := range c.nodes {
			if n.done == nil {
				continue
			}
			b := n.block(h)
			validators, err := n.Validators(h)
			require.NoError(c.t, err)
			require.NoError(c.t, validators.ValidateBasic())
			require.Equal(c.t, validators.Hash(), []byte(b.Block.ValidatorsHash))
			require.NoError(c.t, validators.VerifyCommitLight("test", b.ID, h, b.Certificate))
			if first == nil {
				first = b
			}
			require.Equal(c.t, first.ID, b.ID, "node %d, height %d", n.index, h)
		}
		require.NoError(c.t, first.Block.ValidateBasic())
		parts, err := first.Block.MakePartSet(types.BlockPartSizeBytes)
		require.NoError(c.t, err)
		require.Equal(c.t, types.BlockID{Hash: first.Block.Hash(), PartSetHeader: parts.Header()}, first.ID)
		if previous != nil {
			require.Equal(c.t, previous.ID, first.Block.LastBlockID)
			require.Equal(c.t, previous.Block.NextValidatorsHash, first.Block.ValidatorsHash)
			require.Equal(c.t, string(previous.Results.AppHash), string(first.Block.AppHash))
			require.Equal(c.t, types.NewResults(previous.Results.TxResults).Hash(), []byte(first.Block.LastResultsHash))
			require.Len(c.t, first.Block.LastCommit.Signatures, len(previous.Certificate.Signatures))
			require.True(c.t, first.Block.Time.After(previous.Block.Time))
		}
		previous = first
		for _, tx := range first.Block.Txs {
			txs = append(txs, string(tx))
		}
	}
	return txs
}

// hub is an in-memory network. Like a real one, it drops what a slow receiver has no room for.
type hub struct {
	ports []*port
	mu    sync.Mutex
	// tamper, if set, may change a packet, or return false to lose it.
	tamper func(from, to int, p *consensus.Packet) bool
}

type port struct {
	hub     *hub
	index   int
	inbox   chan delivery
	mu      sync.Mutex
	handler func(consensus.Peer, consensus.Packet) error
}

type delivery struct {
	from   consensus.Peer
	packet consensus.Packet
}

func newHub(t testing.TB, size int) *hub {
	h := &hub{}
	stop := make(chan struct{})
	t.Cleanup(func() { close(stop) })
	for i := range size {
		p := &port{hub: h, index: i, inbox: make(chan delivery, 1024)}
		h.ports = append(h.ports, p)
		go p.deliver(stop)
	}
	return h
}

func (h *hub) setTamper(tamper func(from, to int, p *consensus.Packet) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tamper = tamper
}

func (h *hub) tampered() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.tamper != nil
}

func (p *port) deliver(stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		case d := <-p.inbox:
			p.mu.Lock()
			handler := p.handler
			p.mu.Unlock()
			if handler != nil {
				_ = handler(d.from, d.packet)
			}
		}
	}
}

func (p *port) name() consensus.Peer { return consensus.Peer(rune('0' + p.index)) }

func (p *port) Publish(packet consensus.Packet) {
	for _, peer := range p.Peers() {
		p.Send(peer, packet)
	}
}

func (p *port) Send(peer consensus.Peer, packet consensus.Packet) {
	to := p.hub.ports[peer[0]-'0']
	packet.BodySum = [32]byte{}
	p.hub.mu.Lock()
	defer p.hub.mu.Unlock()
	if p.hub.tamper != nil && !p.hub.tamper(p.index, to.index, &packet) {
		return
	}
	select {
	case to.inbox <- delivery{p.name(), packet}:
	default:
	}
}

func (p *port) Peers() (peers []consensus.Peer) {
	for _, other := range p.hub.ports {
		if other != p {
			peers = append(peers, other.name())
		}
	}
	return peers
}

func (p *port) Handle(handler func(consensus.Peer, consensus.Packet) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handler = handler
}
