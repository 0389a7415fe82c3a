package rpc

import (
	"context"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (c *fakeChain) Inspect(ctx context.Context, request dagview.Request) (dagview.Epoch, error) {
	c.mu.Lock()
	inspect := c.inspect
	c.mu.Unlock()
	dag, err := inspect(ctx, request)
	return dagview.Epoch{Protocol: "sailfish", Number: 2, Committee: []dagview.Validator{{Address: []byte{0xA0}, Power: 5}}, DAG: dag}, err
}

func (c *fakeChain) Meta(height int64) (*types.BlockMeta, error) {
	b, err := c.Block(context.Background(), height)
	if err != nil {
		return nil, err
	}
	c.update(func() { c.metaReads++ })
	return &types.BlockMeta{BlockID: b.ID, BlockSize: 100, Header: b.Block.Header, NumTxs: len(b.Block.Txs)}, nil
}

func (h *harness) showDAG(inspect func(context.Context, dagview.Request) (*dagview.DAG, error)) {
	h.chain.update(func() { h.chain.inspect = inspect })
}

// fakeNames and fakePeers have text that is not UTF-8, which protobuf would refuse.
func fakeNames() map[string]string { return map[string]string{"A0": "a\xff"} }

func fakePeers() *lifefinv1.Peers {
	return &lifefinv1.Peers{Connected: []*lifefinv1.Peer{{Moniker: "b\xff"}}, Missing: []*lifefinv1.MissingPeer{{Error: "c\xff"}}}
}

func TestPeersAreValidText(t *testing.T) {
	h := start(t)
	peers, err := h.grpc.GetPeers(h.ctx, &lifefinv1.GetPeersRequest{})
	require.NoError(t, err)
	require.Equal(t, "b\uFFFD", peers.Connected[0].Moniker)
	require.Contains(t, h.get("/v1/peers"), "c\uFFFD")
}

func TestDag(t *testing.T) {
	h, asked := start(t), make(chan dagview.Request, 4)
	require.JSONEq(t, `{"running": false, "protocol": "sailfish", "epoch": "2", "view": 0, "committed_round": "0", "rounds": [],
		"closings": [], "text": "", "truncated": false, "validators": [{"address": "A0", "power": "5", "name": "a\uFFFD", "round": "0",
		"leader": false, "self": false, "equivocated": false}]}`, h.get("/v1/dag"))

	h.showDAG(func(_ context.Context, request dagview.Request) (*dagview.DAG, error) {
		asked <- request
		v := dagview.Vertex{
			Ref: dagview.Ref{Round: 7}, Digest: [4]byte{0xAB}, Size: 9, DeliveredIn: 8,
			Parents: []dagview.Ref{{Round: 6}, {Round: 6, Author: 1, Variant: 1}},
		}
		return &dagview.DAG{
			Protocol: "sailfish", View: 1, CommittedRound: 8, Members: []dagview.Member{{Power: 5, Leader: true}},
			Rounds:   []dagview.Round{{Number: 7, Skipped: []int{0}, Vertices: []dagview.Vertex{v}}},
			Closings: []dagview.Closing{{Round: 8, Cause: "bytes", Decided: []dagview.Ref{v.Ref}}},
		}, nil
	})
	require.JSONEq(t, `{"running": true, "protocol": "sailfish", "epoch": "2", "view": 1, "committed_round": "8", "text": "", "truncated": false,
		"validators": [{"address": "A0", "power": "5", "name": "a\uFFFD", "round": "0", "leader": true, "self": false, "equivocated": false}],
		"rounds": [{"round": "7", "view": 0, "primary": 0, "committed": [], "skipped": [0], "undecided": [], "vertices": [
			{"author": 0, "round": "7", "variant": 0, "digest": "AB000000", "size": 9, "delivered": true, "delivered_round": "8",
			"parents": [0], "other_parents": [{"author": 1, "round": "6", "variant": 1}]}]}],
		"closings": [{"view": 0, "round": "8", "cause": "bytes", "decided": [{"author": 0, "round": "7", "variant": 0}]}]}`,
		h.get("/v1/dag?parents=true"))
	require.Equal(t, dagview.Request{Rounds: 20, Parents: true}, <-asked)

	dag, err := h.grpc.GetDag(h.ctx, &lifefinv1.GetDagRequest{Rounds: 256, Text: true})
	require.NoError(t, err)
	require.Equal(t, dagview.Request{Rounds: 256, Orderable: true}, <-asked)
	require.Equal(t, "protocol sailfish\nstake 5\nprimaries weighted\n\nstart 7  # view 0\nleaders 7 A\nA7: A6 B6'\ndecision A7\n", dag.Text)
	require.Empty(t, dag.Rounds[0].Vertices[0].Parents)

	for _, bad := range []string{"rounds=257", "rounds=-1", "rounds=x", "parents=maybe", "round=1"} {
		require.Equal(t, "malformed", h.fails(http.StatusBadRequest, http.MethodGet, "/v1/dag?"+bad, "").Reason, bad)
	}
	h.showDAG(func(context.Context, dagview.Request) (*dagview.DAG, error) { return nil, dagview.ErrTooLarge })
	require.Contains(t, h.fails(http.StatusRequestEntityTooLarge, http.MethodGet, "/v1/dag", "").Message, "ask for fewer")
}

func TestACrowdTakesTurnsAtTheDag(t *testing.T) {
	h, open := start(t), make(chan struct{})
	var looks []time.Time
	h.showDAG(func(context.Context, dagview.Request) (*dagview.DAG, error) {
		<-open
		h.chain.update(func() { looks = append(looks, time.Now()) })
		return nil, nil
	})
	var calls sync.WaitGroup
	errs := make(chan error, maxPaced+1)
	for range maxPaced + 1 {
		calls.Go(func() {
			_, err := h.grpc.GetDag(h.ctx, &lifefinv1.GetDagRequest{})
			errs <- err
		})
	}
	require.Equal(t, "busy", detailOf(t, <-errs).Reason)
	close(open)
	calls.Wait()
	for i := range maxPaced {
		require.NoError(t, <-errs)
		require.True(t, i == 0 || looks[i].Sub(looks[i-1]) >= dagRest)
	}
}

func TestListBlocks(t *testing.T) {
	h := start(t)
	require.JSONEq(t, `{"blocks": []}`, h.get("/v1/blocks"))
	for range keptSummaries + 2 {
		h.chain.addBlock("a", "b")
	}
	require.JSONEq(t, `{"blocks": [{"height": "2", "hash": "B002", "time": "1970-01-01T00:00:02Z", "proposer": "AD", "tx_count": 2, "size": "100"}]}`,
		h.get("/v1/blocks?limit=1&max_height=2"))
	for _, request := range []*lifefinv1.ListBlocksRequest{{}, {MaxHeight: 1 << 40}} {
		list, err := h.grpc.ListBlocks(h.ctx, request)
		require.NoError(t, err)
		require.Len(t, list.Blocks, 20)
		for i, b := range list.Blocks {
			require.EqualValues(t, keptSummaries+2-i, b.Height)
		}
	}
	h.chain.update(func() { require.Equal(t, 21, h.chain.metaReads, "no block is read twice") })
	for _, bad := range []string{"limit=101", "limit=-1", "max_height=-1", "height=1"} {
		require.Equal(t, "malformed", h.fails(http.StatusBadRequest, http.MethodGet, "/v1/blocks?"+bad, "").Reason, bad)
	}
}
