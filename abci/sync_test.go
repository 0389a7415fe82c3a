package abci_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/abci/internal/pb"
	example "github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// A sync packet's head starts with its kind and its topic.
func isTip(p *consensus.Packet) bool      { return p.Head[0] == 1 }
func isQuestion(p *consensus.Packet) bool { return p.Head[0] == 2 }
func isAnswer(p *consensus.Packet) bool   { return p.Head[0] == 3 }
func onBlocks(p *consensus.Packet) bool   { return p.Head[1] == 0 }

// inject delivers a packet past the tamperer, which may call it.
func (h *hub) inject(from, to int, p consensus.Packet) {
	select {
	case h.ports[to].inbox <- delivery{h.ports[from].name(), p}:
	default:
	}
}

// piecesIn returns the pieces of blocks that a packet carries.
func piecesIn(p *consensus.Packet) []*pb.Piece {
	var answer pb.Pieces
	if !isAnswer(p) || !onBlocks(p) || answer.Unmarshal(p.Body) != nil {
		return nil
	}
	return answer.Pieces
}

// journal is a node's log, which still goes to the test's output.
type journal struct {
	slog.Handler
	lines *sync.Map
}

func (n *node) journal() journal {
	j := journal{n.config.Logger.Handler(), new(sync.Map)}
	n.config.Logger = slog.New(j)
	return j
}

func (j journal) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (j journal) Handle(ctx context.Context, r slog.Record) error {
	line := r.Message
	for attr := range r.Attrs {
		line += " " + attr.String()
	}
	if j.lines.Store(line, nil); r.Level < slog.LevelWarn {
		return nil
	}
	return j.Handler.Handle(ctx, r)
}

func (j journal) has(text string) (found bool) {
	for line := range j.lines.Range {
		found = found || strings.Contains(line.(string), text)
	}
	return found
}

func (j journal) dropped(peer int) bool { return j.has(fmt.Sprintf("served bad data peer=%d", peer)) }

// brisk makes blocks as fast as the engine goes.
func brisk(n *node) {
	n.config.Settings.EmptyBlockInterval = time.Millisecond
	n.config.Tuning.Heartbeat, n.config.Tuning.MinRoundInterval = time.Millisecond, time.Millisecond
}

// withExample runs the example kvstore, whose data outlast a restart.
func withExample(options example.Options) func(*node) {
	return func(n *node) {
		var app *example.App
		closeApp := func() {
			if app != nil {
				require.NoError(n.cluster.t, app.Close())
			}
		}
		n.closeApp = closeApp
		n.cluster.t.Cleanup(closeApp)
		n.newApp = func() abcitypes.Application {
			closeApp()
			var err error
			app, err = example.Open(n.file("app"), options)
			require.NoError(n.cluster.t, err)
			return app
		}
	}
}

func startAll(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
	for _, n := range nodes {
		n.ready()
	}
}

func TestValidatorRejoinsUnderLoadFromSeveralPeers(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 4, protocol, withApp(newAccounts), withEpochs(6)).start()
		n, late := c.nodes[0], c.nodes[3]
		finish := c.startLoad(c.nodes[:3]...)
		late.stop()
		epoch := n.Status().Epoch
		c.eventually("four epochs have passed", func() bool { return n.Status().Epoch >= epoch+4 })

		// Each peer serves one block until all have, so only asking several gets the node there.
		var served [3]atomic.Bool
		c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
			block := slices.IndexFunc(piecesIn(p), func(piece *pb.Piece) bool { return len(piece.Data) > 0 })
			if to != late.index || block < 0 {
				return true
			}
			all := served[0].Load() && served[1].Load() && served[2].Load()
			if all || served[from].Swap(true) {
				return all
			}
			one := pb.Pieces{Pieces: piecesIn(p)[:block+1]}
			p.Body, _ = one.Marshal()
			return true
		})
		late.start()
		late.ready()
		late.reach(n.Status().Height)
		require.Equal(t, "0", late.value("own"))
		late.commit("own/0")
		c.eventually("it has caught up", func() bool { return !late.Status().CatchingUp })
		require.True(t, served[0].Load() && served[1].Load() && served[2].Load())
		finish()

		// There is no quorum without it.
		c.nodes[1].stop()
		c.agree(late.commit("own/1") + 1)
	})
}

func TestPeersThatServeBadBlocksAreDropped(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 1, 5, protocol)
		n, late := c.nodes[0], c.nodes[4]
		startAll(c.nodes[:4]...)
		n.commit("a=" + strings.Repeat("a", 900<<10))
		damage := map[int]func(*pb.Piece) []byte{
			1: func(p *pb.Piece) []byte { return p.Data },
			2: func(p *pb.Piece) []byte { return p.Certificate },
			3: func(p *pb.Piece) []byte { return p.Header },
		}
		log := late.journal()
		allDropped := func() bool { return log.dropped(1) && log.dropped(2) && log.dropped(3) }
		var counting atomic.Bool
		var askedAgain atomic.Int64
		c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
			if from == late.index && damage[to] != nil && isQuestion(p) && counting.Load() {
				askedAgain.Add(1)
			}
			if pieces := piecesIn(p); to == late.index && damage[from] != nil && pieces != nil {
				for _, piece := range pieces {
					if field := damage[from](piece); len(field) > 0 {
						field[len(field)-1] ^= 1
					}
				}
				p.Body, _ = (&pb.Pieces{Pieces: pieces}).Marshal()
			}
			return from != n.index || to != late.index || allDropped()
		})
		late.start()
		late.reach(n.Status().Height)
		require.True(t, allDropped())
		counting.Store(true)
		c.agree(n.commit("b=1") + 5)
		require.Zero(t, askedAgain.Load())
		require.False(t, log.dropped(0))
	})
}

// Liars claim a huge tip. One never answers, and the other serves the true blocks.
func TestLiesAboutTheTipChangeNothing(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 1, 4, protocol)
		n, follower := c.nodes[0], c.nodes[3]
		lie, err := (&pb.Tip{Height: math.MaxInt64, Base: 1}).Marshal()
		require.NoError(t, err)
		var unanswered atomic.Int64
		c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
			switch {
			case to == 1 && from == follower.index && isQuestion(p):
				unanswered.Add(1)
				return false
			case to == follower.index && from != n.index && isTip(p):
				p.Body = lie
			}
			return true
		})
		c.start()
		follower.reach(n.Status().Height)
		// If the silent one held each block up until a timeout, this would outlast the test's patience.
		for i := range 25 {
			follower.reach(n.commit(fmt.Sprintf("k%d=v", i)))
			status := follower.Status()
			require.False(t, status.CatchingUp && n.Status().Height-status.CertifiedHeight <= 16, "at height %d", status.Height)
		}
		require.Positive(t, unanswered.Load())
	})
}

func TestSlowAppBoundsWhatIsFetched(t *testing.T) {
	// Eight runs of 32 blocks may wait beside the block that is executing.
	const stuckAt, window, length = 5, 8 * 32, 330
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 1, 3, protocol, brisk)
		n, slow := c.nodes[0], c.nodes[2]
		startAll(c.nodes[:2]...)
		c.nodes[1].reach(length)

		var furthest, probes atomic.Int64
		c.sync.setTamper(func(_, to int, p *consensus.Packet) bool {
			if to != slow.index {
				return true
			}
			for _, piece := range piecesIn(p) {
				if len(piece.Data) > 0 {
					furthest.Store(max(furthest.Load(), piece.Height))
				} else if furthest.Load() >= window {
					probes.Add(1)
				}
			}
			return true
		})
		release, open := context.WithCancel(t.Context())
		defer open()
		slow.newApp = hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, _ *abcitypes.ResponseFinalizeBlock) error {
			if req.Height == stuckAt {
				<-release.Done()
			}
			return nil
		}}.fresh
		slow.start()
		slow.reach(stuckAt - 1)
		// A probe of the tip with the window full shows that the node has had the time to fetch more.
		c.eventually("the window is full", func() bool { return probes.Load() > 0 })
		require.LessOrEqual(t, furthest.Load(), int64(stuckAt+window))
		require.EqualValues(t, stuckAt-1, slow.Status().Height)
		c.eventually("the probe shows that the node is behind", func() bool { return slow.Status().CatchingUp })

		n.stop()
		open()
		slow.reach(c.nodes[1].Status().Height)
		require.False(t, slow.Status().CatchingUp)
	})
}

func TestLongBlocksAreFetchedOnlyInTheirTurn(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, func(n *node) { n.config.Rules.MaxPayloadBytes, n.config.Mempool.MaxTxBytes = 5<<20, 5<<20 })
	n, late := c.nodes[0], c.nodes[1]
	startAll(n)
	txs := map[int64]string{}
	for i := range 3 {
		tx := fmt.Sprintf("k%d=%s", i, strings.Repeat("v", 4<<20))
		txs[n.commit(tx)] = tx
	}
	var early atomic.Int64
	c.sync.setTamper(func(int, int, *consensus.Packet) bool { return false })
	late.start()
	c.sync.setTamper(func(_, _ int, p *consensus.Packet) bool {
		for _, piece := range piecesIn(p) {
			if piece.Part > 0 && piece.Height > late.Status().CertifiedHeight+1 {
				early.Add(1)
			}
		}
		return true
	})
	for height, tx := range txs {
		require.True(t, bytes.Equal([]byte(tx), late.block(height).Block.Txs[0]))
	}
	require.Zero(t, early.Load())
}

// BenchmarkBlockSync has four validators grow a chain for b.N/10 seconds under a load, and then times a
// new node that fetches it from them while they are idle.
func BenchmarkBlockSync(b *testing.B) {
	for _, rate := range []int{100, 2000, 10_000} {
		b.Run(fmt.Sprintf("%d_txs_per_second", rate), func(b *testing.B) {
			c := newCluster(b, 4, 5, withExample(example.Options{}), withDefaults)
			c.ctx = b.Context()
			validators, late := c.nodes[:4], c.nodes[4]
			startAll(validators...)
			first, start, sent := c.nodes[0].Status().Height, time.Now(), 0
			value := strings.Repeat("v", 492)
			var last []mempool.Hash
			for ticker := time.NewTicker(10 * time.Millisecond); time.Since(start) < time.Duration(b.N)*time.Second/10; <-ticker.C {
				n := validators[len(last)%4]
				txs := make([]string, max(1, int(time.Since(start).Seconds()*float64(rate))-sent))
				for i := range txs {
					txs[i] = fmt.Sprintf("%019d=%s", sent+i, value)
				}
				n.submit(txs...)
				sent, last = sent+len(txs), append(last, mempool.Sum([]byte(txs[len(txs)-1])))
			}
			for i, hash := range last {
				_, err := validators[i%4].WaitTx(c.ctx, hash)
				require.NoError(b, err)
			}
			height, grew := c.nodes[0].Status().Height, time.Since(start)

			start = time.Now()
			late.start()
			late.reach(height)
			took := time.Since(start)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(grew.Seconds()/took.Seconds(), "times_faster")
			b.ReportMetric(float64(height-first)/grew.Seconds(), "grown_blocks/s")
			b.ReportMetric(float64(height)/took.Seconds(), "synced_blocks/s")
			b.ReportMetric(float64(sent)/took.Seconds(), "synced_tx/s")
		})
	}
}

func withDefaults(n *node) {
	n.config.Settings, n.config.Tuning = abci.DefaultSettings(), consensus.DefaultTuning()
}
