package jsonrpc

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/privval"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// patience bounds every wait. It is far above what a loaded machine needs.
const patience = time.Minute

// testApp does what its transactions and queries say:
//
//	many/N/SIZE  is replaced by N transactions of SIZE bytes, which share a payload and so a block
//	once…        succeeds only the first time, and late… only from the second
//	bad          fails CheckTx
//	slow         as a query, takes a while
type testApp struct {
	abcitypes.BaseApplication
	runs   map[string]int
	height int64
}

func (a *testApp) CheckTx(_ context.Context, req *abcitypes.RequestCheckTx) (*abcitypes.ResponseCheckTx, error) {
	if string(req.Tx) == "bad" {
		return &abcitypes.ResponseCheckTx{Code: 5, Log: "it is <bad>"}, nil
	}
	return &abcitypes.ResponseCheckTx{}, nil
}

func (a *testApp) PrepareProposal(_ context.Context, req *abcitypes.RequestPrepareProposal) (*abcitypes.ResponsePrepareProposal, error) {
	res := new(abcitypes.ResponsePrepareProposal)
	for _, tx := range req.Txs {
		var n, size int
		if _, err := fmt.Sscanf(string(tx), "many/%d/%d", &n, &size); err != nil {
			res.Txs = append(res.Txs, tx)
		}
		for i := range n {
			res.Txs = append(res.Txs, fmt.Appendf(nil, "%d-%0*d", req.Height, size, i))
		}
	}
	return res, nil
}

func (a *testApp) FinalizeBlock(_ context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	event := func(kind, key, value string) []abcitypes.Event {
		return []abcitypes.Event{{Type: kind, Attributes: []abcitypes.EventAttribute{{Key: key, Value: value, Index: true}}}}
	}
	a.height = req.Height
	res := &abcitypes.ResponseFinalizeBlock{Events: event("load", "txs", strconv.Itoa(len(req.Txs)))}
	for _, tx := range req.Txs {
		text := string(tx[:min(len(tx), 20)])
		result := &abcitypes.ExecTxResult{Events: event("app", "text", text)}
		if a.runs[text]++; strings.HasPrefix(text, "once") && a.runs[text] > 1 || strings.HasPrefix(text, "late") && a.runs[text] == 1 {
			result.Code = 7
		}
		res.TxResults = append(res.TxResults, result)
	}
	return res, nil
}

func (a *testApp) Query(_ context.Context, req *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	if string(req.Data) == "slow" {
		time.Sleep(10 * time.Millisecond) // the work that the query stands for
	}
	return &abcitypes.ResponseQuery{Height: a.height}, nil
}

type noPeers struct{}

func (noPeers) Publish(consensus.Packet)                            {}
func (noPeers) Send(consensus.Peer, consensus.Packet)               {}
func (noPeers) Peers() []consensus.Peer                             { return nil }
func (noPeers) Handle(func(consensus.Peer, consensus.Packet) error) {}

// setup is what a test may change before its node starts.
type setup struct {
	chain  abci.Config
	server Config
	limits limits
	// unborn does not wait for the first block.
	unborn bool
}

// testNode is a real chain of one validator, with its JSON-RPC and CometBFT's client for it.
type testNode struct {
	*rpchttp.HTTP
	t       testing.TB
	chain   *abci.Chain
	address string
	stop    func()
}

func startNode(t testing.TB, change func(*setup)) *testNode {
	t.Helper()
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	dir := t.TempDir()
	signer := privval.GenFilePV(filepath.Join(dir, "key.json"), filepath.Join(dir, "state.json"))
	genesis := &types.GenesisDoc{ChainID: "test", GenesisTime: time.Now(), Validators: []types.GenesisValidator{{PubKey: signer.Key.PubKey, Power: 10}}}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s := setup{
		chain: abci.Config{
			DataDir: dir, Genesis: genesis, Signer: signer, App: abci.App{Local: &testApp{runs: map[string]int{}}},
			Settings: abci.DefaultSettings(), Rules: consensus.DefaultRules(), Tuning: consensus.DefaultTuning(), Mempool: mempool.DefaultConfig(),
			Networks: abci.Networks{DAG: noPeers{}, Precommits: noPeers{}, Sync: noPeers{}},
		},
		server: Config{Genesis: genesis, Listener: listener, IndexDir: filepath.Join(dir, "events"), Settings: DefaultSettings(), PubKey: signer.Key.PubKey},
		limits: defaultLimits(),
	}
	s.chain.Tuning.Heartbeat, s.server.Settings.TimeoutBroadcastTxCommit = 20*time.Millisecond, patience
	if change != nil {
		change(&s)
	}
	n := &testNode{t: t, address: listener.Addr().String()}
	n.chain, err = abci.Open(s.chain)
	require.NoError(t, err)
	s.server.Chain = n.chain
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 2*patience)
	var group errgroup.Group
	group.Go(func() error { return n.chain.Run(ctx) })
	group.Go(func() error { return serve(ctx, s.server, s.limits) })
	n.stop = func() {
		cancel()
		require.NoError(t, group.Wait())
	}
	t.Cleanup(func() {
		n.stop()
		require.NoError(t, n.chain.Close())
	})
	if !s.unborn {
		require.NoError(t, n.chain.WaitHeight(ctx, 1))
	}
	n.HTTP, err = rpchttp.New("http://"+n.address, "/websocket")
	require.NoError(t, err)
	return n
}

func (n *testNode) commit(tx string) *ctypes.ResultBroadcastTxCommit {
	n.t.Helper()
	result, err := n.BroadcastTxCommit(n.t.Context(), types.Tx(tx))
	require.NoError(n.t, err)
	require.Positive(n.t, result.Height)
	return result
}

func (n *testNode) send(tx string) {
	n.t.Helper()
	_, err := n.BroadcastTxSync(n.t.Context(), types.Tx(tx))
	require.NoError(n.t, err)
}
