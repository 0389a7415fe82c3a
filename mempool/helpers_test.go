package mempool_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool"
)

// node is a mempool whose app, blocks and network the test plays.
type node struct {
	*mempool.Mempool
	t       *testing.T
	dir     string
	app     atomic.Pointer[app]
	height  watch.Value[int64]
	results sync.Map // the height of each success, by hash
	link    *link
	seq     uint64
	stop    func()
}

// app refuses what starts with "bad", and in a recheck what starts with "stale".
type app struct{ shown sync.Map }

func (a *app) CheckTx(txs [][]byte, kind abcitypes.CheckTxType) (checks []*abcitypes.ResponseCheckTx, _ error) {
	for _, tx := range txs {
		check := &abcitypes.ResponseCheckTx{}
		if kind == abcitypes.CheckTxType_New {
			a.shown.Store(string(tx), true)
		}
		if strings.HasPrefix(string(tx), "bad") || kind == abcitypes.CheckTxType_Recheck && strings.HasPrefix(string(tx), "stale") {
			check.Code, check.Log = 7, "refused"
		}
		checks = append(checks, check)
	}
	return checks, nil
}

func (n *node) Height() int64 { return n.height.Load() }

func (n *node) WaitHeight(ctx context.Context, height int64) error {
	return n.height.Wait(ctx, func(at int64) bool { return at >= height })
}

func (n *node) Succeeded(hash mempool.Hash) int64 {
	value, _ := n.results.Load(hash)
	height, _ := value.(int64)
	return height
}

func (n *node) Find(hash mempool.Hash, success bool) (int64, error) {
	if !success {
		return 0, nil
	}
	return n.Succeeded(hash), nil
}

func newNode(t *testing.T, link *link) *node {
	n := &node{t: t, dir: t.TempDir(), link: link}
	n.app.Store(&app{})
	t.Cleanup(func() { n.stop() })
	return n.open()
}

func (n *node) open() *node {
	view := mempool.Node{
		App: func() (mempool.App, error) { return n.app.Load(), nil }, Blocks: n, Changed: func() {}, Logger: slog.New(slog.DiscardHandler),
	}
	if n.link != nil {
		view.Network = n.link
	}
	m, err := mempool.Open(n.dir, mempool.DefaultConfig(), view)
	require.NoError(n.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- m.Run(ctx) }()
	n.Mempool, n.stop = m, sync.OnceFunc(func() {
		cancel()
		require.NoError(n.t, <-done)
		m.Stop()
		require.NoError(n.t, m.Close())
	})
	return n
}

func (n *node) begin(proposes bool) *node {
	n.Queue().BeginEpoch(mempool.Limits{TxBytes: 100, BlockBytes: 1000, BlockGas: -1, AheadBytes: 1000}, 0, proposes)
	return n
}

func (n *node) submit(tx string) error {
	answers, err := n.Submit(n.t.Context(), []byte(tx))
	if err != nil {
		return err
	}
	return answers[0].Err
}

func (n *node) fate(tx string) mempool.Fate {
	fate, err := n.Fate(mempool.Sum([]byte(tx)))
	require.NoError(n.t, err)
	return fate
}

func (n *node) finalFate(tx string) mempool.Fate {
	ctx, cancel := context.WithTimeout(n.t.Context(), time.Minute)
	defer cancel()
	require.NoError(n.t, n.Wait(ctx, mempool.Sum([]byte(tx))))
	return n.fate(tx)
}

// propose waits for transactions, prepares them unchanged, and returns the next payload.
func (n *node) propose() (txs []string) {
	q := n.Queue()
	require.Eventually(n.t, q.Offering, time.Minute, time.Millisecond)
	q.Lock()
	offer := q.Offer()
	var answer [][]byte
	for _, tx := range offer {
		answer = append(answer, tx.Data)
	}
	q.Prepared(offer, answer)
	q.Unlock()
	n.seq++
	q.Propose(n.seq, func(tx mempool.Tx) bool {
		txs = append(txs, string(tx.Data))
		return true
	})
	return txs
}

// execute commits the next block, in which all succeed.
func (n *node) execute(txs ...string) {
	var hashes []mempool.Hash
	var results []*abcitypes.ExecTxResult
	for _, tx := range txs {
		hashes, results = append(hashes, mempool.Sum([]byte(tx))), append(results, &abcitypes.ExecTxResult{})
	}
	height := n.Height() + 1
	n.Queue().Lock()
	defer n.Queue().Unlock()
	n.Queue().Update(height, hashes, results, func() {
		n.height.Store(height)
		for _, hash := range hashes {
			n.results.Store(hash, height)
		}
	})
}

// line is a network in which each node is linked to the one before it and the one after.
type line struct {
	links   []*link
	tamper  atomic.Pointer[func(from, to int, p *consensus.Packet)]
	sending sync.WaitGroup
}

type link struct {
	*line
	index   int
	handler atomic.Pointer[func(consensus.Peer, consensus.Packet) error]
}

// newLine returns nodes of which only the first proposes.
func newLine(t *testing.T, count int) (*line, []*node) {
	l := &line{}
	t.Cleanup(l.sending.Wait)
	for i := range count {
		l.links = append(l.links, &link{line: l, index: i})
	}
	var nodes []*node
	for i, link := range l.links {
		nodes = append(nodes, newNode(t, link).begin(i == 0))
	}
	return l, nodes
}

func peer(index int) consensus.Peer { return consensus.Peer(fmt.Sprint(index)) }

func (l *link) Publish(consensus.Packet) {}

func (l *link) Handle(handler func(consensus.Peer, consensus.Packet) error) {
	l.handler.Store(&handler)
}

func (l *link) Peers() (peers []consensus.Peer) {
	for _, i := range []int{l.index - 1, l.index + 1} {
		if i >= 0 && i < len(l.links) {
			peers = append(peers, peer(i))
		}
	}
	return peers
}

func (l *link) Send(to consensus.Peer, p consensus.Packet) {
	for _, other := range l.links {
		if handler := other.handler.Load(); peer(other.index) == to && handler != nil && *handler != nil {
			if tamper := l.tamper.Load(); tamper != nil {
				(*tamper)(l.index, other.index, &p)
			}
			l.sending.Go(func() { _ = (*handler)(peer(l.index), p) })
		}
	}
}
