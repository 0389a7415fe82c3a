package abci_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

func (n *node) signedHeight() int64 {
	return privval.LoadFilePV(n.file("key.json"), n.file("state.json")).LastSignState.Height
}

// requireBenched starts a validator, which must follow the chain and propose nothing.
func (n *node) requireBenched() {
	n.start()
	n.ready()
	n.reach(n.cluster.nodes[0].Status().Height + 1)
	require.False(n.cluster.t, n.Status().Validator)
	require.Empty(n.cluster.t, n.cluster.nodes[0].ConsensusStatus().Engine.Equivocators)
}

func TestSlowValidatorSignsAndSoSurvivesAWipe(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4)
	n, ctx := c.nodes[3], c.ctx
	// It builds each block only once the others have certified the next, so it never has an uncertified one.
	n.newApp = hooked{reject: func([][]byte) bool {
		_ = c.nodes[0].WaitHeight(ctx, c.nodes[0].Status().Height+2)
		return false
	}}.fresh
	c.start()
	height := n.Rules().From + 3
	n.reach(height)
	c.eventually("it has signed", func() bool { return n.signedHeight() >= height })
	n.stop()
	require.NoError(t, os.RemoveAll(n.file("lifefin")))
	n.requireBenched()
}

func TestEmptiedOrOlderDAGLogBenchesAValidator(t *testing.T) {
	t.Parallel()
	for _, damage := range []string{"emptied", "older"} {
		t.Run(damage, func(t *testing.T) {
			c := newCluster(t, 4, 4).start()
			n, backup := c.nodes[3], t.TempDir()
			n.commit("a=1")
			n.stop()
			logs, err := filepath.Glob(n.file("lifefin/dag/*"))
			require.NoError(t, err)
			require.Len(t, logs, 1)
			if damage == "older" {
				require.NoError(t, os.CopyFS(backup, os.DirFS(logs[0])))
			}
			// A normal restart does not bench it: with another one away, it is needed.
			n.start()
			n.ready()
			c.nodes[2].stop()
			n.block(n.commit("b=1") + 1)
			n.stop()
			c.nodes[2].start()

			require.NoError(t, os.RemoveAll(logs[0]))
			require.NoError(t, os.CopyFS(logs[0], os.DirFS(backup)))
			for range 2 {
				n.requireBenched()
				n.stop()
			}
		})
	}
}

func TestPrecommitsCrossANetworkThatIsNoMesh(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 5)
	// Two pairs of validators hear each other's precommits only through a follower.
	c.precommits.setTamper(func(from, to int, _ *consensus.Packet) bool { return from == 4 || to == 4 || from/2 == to/2 })
	c.start().agree(2)
}

// cuttable puts a proxy between a node and its app, and returns a function that ends its connections.
func cuttable(t *testing.T, n *node) (cut func()) {
	target := strings.TrimPrefix(n.config.App.Address, "unix://")
	n.config.App.Address += "-proxy"
	listener, err := net.Listen("unix", target+"-proxy")
	require.NoError(t, err)
	var mu sync.Mutex
	var conns []net.Conn
	cut = func() {
		mu.Lock()
		defer mu.Unlock()
		for _, conn := range conns {
			_ = conn.Close()
		}
	}
	t.Cleanup(func() { _ = listener.Close(); cut() })
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			out, err := net.Dial("unix", target)
			if err != nil {
				_ = in.Close()
				continue
			}
			mu.Lock()
			conns = append(conns, in, out)
			mu.Unlock()
			go func() { _, _ = io.Copy(in, out); _ = in.Close() }()
			go func() { _, _ = io.Copy(out, in); _ = out.Close() }()
		}
	}()
	return cut
}

// counted counts an app's handshakes.
type counted struct {
	abcitypes.Application
	handshakes *atomic.Int64
}

func (c counted) Info(ctx context.Context, req *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	c.handshakes.Add(1)
	return c.Application.Info(ctx, req)
}

func TestDroppedConnectionIsNoRestart(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
	n, app := c.nodes[0], counted{failOnce(newAccounts(), "a/0"), new(atomic.Int64)}
	serve(t, n, app)
	cut := cuttable(t, n)
	c.start()
	n.submit("a/0")
	for range 2 {
		n.awaitAppError("was in flight")
		before := app.handshakes.Load()
		cut()
		c.eventually("it has connected again", func() bool { return app.handshakes.Load() > before })
	}
	n.awaitAppError("was in flight")
	_, err := n.Submit(c.ctx, []byte("a/1"))
	require.ErrorContains(t, err, "was in flight")
}

func TestARebootVouchesForTheAppOnce(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
	n := c.nodes[0]
	stop := serve(t, n, failOnce(newAccounts(), "a/0"))
	c.start()
	n.submit("a/0")
	n.awaitAppError("was in flight")
	n.stop()
	stop()
	n.setNote("boot", []byte("an earlier boot"))

	// The block fails again after the reboot, so the app is dirty again.
	serve(t, n, failOnce(newAccounts(), "a/0"))
	for range 2 {
		n.start()
		n.awaitAppError("was in flight")
		n.stop()
	}
}

// fussy fails to prepare more than two transactions, or one that is poison.
type fussy struct{ abcitypes.Application }

func (f fussy) PrepareProposal(ctx context.Context, req *abcitypes.RequestPrepareProposal) (*abcitypes.ResponsePrepareProposal, error) {
	if len(req.Txs) > 2 || contains(req.Txs, "poison=1") {
		return nil, errors.New("cannot digest it")
	}
	return f.Application.PrepareProposal(ctx, req)
}

func TestFailingPrepareProposalLosesOnlyTheTransactionAtFault(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"socket", "grpc"} {
		t.Run(transport, func(t *testing.T) {
			var log bytes.Buffer
			c := newCluster(t, 1, 1, func(n *node) {
				remote(t, n, transport)
				n.config.Genesis.ConsensusParams.Block.MaxBytes = 4<<20 + 1
				n.config.Logger = slog.New(slog.NewTextHandler(&log, nil))
			})
			n := c.nodes[0]
			serve(t, n, fussy{lock(kvstore.NewInMemoryApplication())})
			c.start()
			n.submit("a=1", "b=1", "c=1", "poison=1", "d=1", "e=1", "f=1", "g=1")
			require.Contains(t, n.fate("poison=1").Reason, "PrepareProposal failed on it")
			last := n.fate("g=1")
			require.Equal(t, mempool.Committed, last.Stage, last.Reason)
			require.Equal(t, []string{"a=1", "b=1", "c=1", "d=1", "e=1", "f=1", "g=1"}, c.agree(last.Height))
			n.stop()
			require.Equal(t, transport == "grpc", strings.Contains(log.String(), "block.max_bytes exceeds the 4 MiB"))
		})
	}
}

func TestValidatorLimitIsTheEngines(t *testing.T) {
	t.Parallel()
	for size, refused := range map[int]bool{512: false, 513: true} {
		n := newCluster(t, 1, 1).nodes[0]
		for i := range size - 1 {
			key := ed25519.GenPrivKeyFromSecret(fmt.Append(nil, "other", i))
			n.config.Genesis.Validators = append(n.config.Genesis.Validators, types.GenesisValidator{PubKey: key.PubKey(), Power: 1})
		}
		if refused {
			_, err := n.open()
			require.ErrorContains(t, err, "at most 512")
			continue
		}
		n.start()
		n.cluster.eventually("its engine runs", func() bool { return n.ConsensusStatus().Running })
	}
}

func TestRestoredSigningStateSignsOnlyNewBlocks(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withForwarding)
	n, backup := c.nodes[3], t.TempDir()
	n.newApp = buggy
	c.start()
	n.commit("a=1")
	n.stop()
	require.NoError(t, os.CopyFS(backup, os.DirFS(n.config.DataDir)))

	// It signs a wrong block, and its operator mends the app and restores everything.
	n.start()
	n.ready()
	height := c.nodes[0].commit("bug=1")
	require.ErrorAs(t, n.exit(), new(*abci.DivergenceError))
	require.NoError(t, os.RemoveAll(n.config.DataDir))
	require.NoError(t, os.CopyFS(n.config.DataDir, os.DirFS(backup)))
	n.newApp = hooked{}.fresh
	c.agree(height + 10)
	var signedOld atomic.Bool
	restored := n.signedHeight()
	c.precommits.setTamper(func(from, _ int, p *consensus.Packet) bool {
		var vote cmtproto.Vote
		own := from == n.index && vote.Unmarshal(p.Head) == nil && bytes.Equal(vote.ValidatorAddress, n.key.PubKey().Address())
		if own && vote.Height > restored && vote.Height <= height+1 {
			signedOld.Store(true)
		}
		return true
	})
	// It gets no blocks from its peers until it has built an old one itself.
	c.sync.setTamper(func(_, to int, p *consensus.Packet) bool { return to != n.index || !isAnswer(p) })
	n.start()
	n.reach(height + 1)
	c.sync.setTamper(nil)
	c.eventually("it signs new blocks", func() bool { return n.signedHeight() > height+10 })
	require.False(t, n.Status().Validator)
	c.agree(n.commit("b=1"))
	require.False(t, signedOld.Load())
	require.Empty(t, c.nodes[0].ConsensusStatus().Engine.Equivocators)
}
