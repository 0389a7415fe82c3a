package jsonrpc

import (
	"context"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
)

// wire is one end of a network of two nodes.
type wire struct {
	other   *wire
	cut     *atomic.Bool
	inbox   chan consensus.Packet
	handler atomic.Pointer[func(consensus.Peer, consensus.Packet) error]
}

func newWires(ctx context.Context, cut *atomic.Bool) (a, b *wire) {
	a, b = &wire{cut: cut}, &wire{cut: cut}
	a.other, b.other = b, a
	for _, w := range []*wire{a, b} {
		w.inbox = make(chan consensus.Packet, 1024)
		go func() {
			for ctx.Err() == nil {
				select {
				case p := <-w.inbox:
					if handle := w.handler.Load(); handle != nil && *handle != nil {
						_ = (*handle)("other", p)
					}
				case <-ctx.Done():
				}
			}
		}()
	}
	return a, b
}

func (w *wire) Publish(p consensus.Packet) {
	if !w.cut.Load() {
		select {
		case w.other.inbox <- p:
		default:
		}
	}
}

func (w *wire) Send(_ consensus.Peer, p consensus.Packet)             { w.Publish(p) }
func (w *wire) Peers() []consensus.Peer                               { return []consensus.Peer{"other"} }
func (w *wire) Handle(f func(consensus.Peer, consensus.Packet) error) { w.handler.Store(&f) }

func TestCommitServesOnlyRealCertificates(t *testing.T) {
	var never, silent atomic.Bool
	ctx := t.Context()
	n := startNode(t, func(s *setup) {
		s.limits.certificateWait = 50 * time.Millisecond
		second := s.chain
		second.DataDir, second.App.Local = t.TempDir(), &testApp{runs: map[string]int{}}
		second.Signer = privval.GenFilePV(filepath.Join(second.DataDir, "key.json"), filepath.Join(second.DataDir, "state.json"))
		s.chain.Genesis.Validators = append(s.chain.Genesis.Validators, types.GenesisValidator{PubKey: second.Signer.Key.PubKey, Power: 10})
		s.chain.Networks.DAG, second.Networks.DAG = newWires(ctx, &never)
		s.chain.Networks.Precommits, second.Networks.Precommits = newWires(ctx, &silent)
		s.chain.Networks.Sync, second.Networks.Sync = newWires(ctx, &silent)
		chain, err := abci.Open(second)
		require.NoError(t, err)
		done := make(chan error)
		go func() { done <- chain.Run(ctx) }()
		t.Cleanup(func() {
			require.NoError(t, <-done)
			require.NoError(t, chain.Close())
		})
	})
	requireVerified := func(height *int64) int64 {
		commit, err := n.Commit(ctx, height)
		require.NoError(t, err)
		set, err := n.chain.Validators(commit.Height)
		require.NoError(t, err)
		require.NoError(t, set.VerifyCommitLight("test", commit.Commit.BlockID, commit.Height, commit.Commit))
		return commit.Height
	}
	// An epoch ends only with its certificates, so the new chain's move to the newest rules comes first.
	for n.chain.Rules().From == 0 {
		require.NoError(t, n.chain.WaitHeight(ctx, n.chain.Status().Height+1))
	}
	_, err := n.chain.Certificate(ctx, n.chain.Rules().From-1)
	require.NoError(t, err)

	// Without precommits, blocks still execute for a while, each with an attendance record of the last.
	silent.Store(true)
	n.commit("in flight")
	uncertified := n.commit("uncertified").Height
	n.commit("next")
	_, err = n.Commit(ctx, &uncertified)
	require.ErrorContains(t, err, "has no certificate")
	require.Less(t, requireVerified(nil), uncertified)

	silent.Store(false)
	_, err = n.chain.Certificate(ctx, uncertified)
	require.NoError(t, err)
	require.Equal(t, uncertified, requireVerified(&uncertified))
}
