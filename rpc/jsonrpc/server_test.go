package jsonrpc

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/abci"
)

// oneBlockOnly leaves every transaction in the pool.
func oneBlockOnly(s *setup) {
	s.chain.Settings.MinBlockInterval, s.chain.Settings.EmptyBlockInterval = time.Hour, time.Hour
}

func TestABroadcastThatTimesOutGivesTheHash(t *testing.T) {
	n := startNode(t, func(s *setup) {
		oneBlockOnly(s)
		s.server.Settings.TimeoutBroadcastTxCommit = 50 * time.Millisecond
	})
	tx := types.Tx("waiting")
	_, err := n.BroadcastTxCommit(t.Context(), tx)
	require.ErrorContains(t, err, "timed out waiting for tx to be included in a block")
	require.ErrorContains(t, err, fmt.Sprintf("%X", tx.Hash()))
	pool, err := n.UnconfirmedTxs(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, []types.Tx{tx}, pool.Txs)
	_, err = n.Tx(t.Context(), tx.Hash(), false)
	require.ErrorContains(t, err, "not found")
}

func TestEveryModeRefusesInTheWordsThatTheSDKMatches(t *testing.T) {
	n := startNode(t, func(s *setup) {
		oneBlockOnly(s)
		s.chain.Mempool.Size, s.chain.Mempool.MaxTxBytes = 2, 10
	})
	n.send("first")
	n.send("second")
	for tx, want := range map[string]string{"third": "mempool is full", "first": "tx already exists in cache", "far too many bytes": "tx too large"} {
		_, async := n.BroadcastTxAsync(t.Context(), types.Tx(tx))
		_, sync := n.BroadcastTxSync(t.Context(), types.Tx(tx))
		_, commit := n.BroadcastTxCommit(t.Context(), types.Tx(tx))
		for _, err := range []error{async, sync, commit} {
			require.Error(t, err)
			require.Contains(t, strings.ToLower(err.Error()), want)
		}
	}
	pool, err := n.UnconfirmedTxs(t.Context(), new(1))
	require.NoError(t, err)
	require.Equal(t, []types.Tx{types.Tx("first")}, pool.Txs)
	require.Equal(t, 2, pool.Total)
}

func TestADroppedTransactionSaysWhy(t *testing.T) {
	_, err := startNode(t, nil).BroadcastTxCommit(t.Context(), types.Tx("many/0/0"))
	require.ErrorContains(t, err, "was dropped")
	require.ErrorContains(t, err, "PrepareProposal")
}

func TestAFailedDuplicateNeverHidesASuccess(t *testing.T) {
	n := startNode(t, func(s *setup) { s.chain.Settings.DedupWindow, s.chain.Mempool.CacheSize = 1, 1 })
	for tx, codes := range map[string][2]uint32{"once": {0, 7}, "late": {7, 0}} {
		var heights [2]int64
		var success int64
		for i, code := range codes {
			result := n.commit(tx)
			if heights[i] = result.Height; code == 0 {
				success = result.Height
			}
			for j := range 3 { // until the pool has forgotten it
				n.commit(fmt.Sprint("filler", tx, i, j))
			}
		}
		hash := types.Tx(tx).Hash()
		byHash, err := n.Tx(t.Context(), hash, false)
		require.NoError(t, err)
		require.Equal(t, success, byHash.Height)
		require.Zero(t, byHash.TxResult.Code)
		found, err := n.TxSearch(t.Context(), fmt.Sprintf("tx.hash='%X'", hash), false, nil, nil, "")
		require.NoError(t, err)
		require.Equal(t, byHash, found.Txs[0])

		// A search by event shows each execution for what it was.
		found, err = n.TxSearch(t.Context(), "app.text='"+tx+"'", false, nil, nil, "")
		require.NoError(t, err)
		require.Len(t, found.Txs, 2)
		require.Equal(t, codes, [2]uint32{found.Txs[0].TxResult.Code, found.Txs[1].TxResult.Code})
	}
}

func TestUnder200SlowQueriesTheExcessIsRefusedAndBlocksKeepComing(t *testing.T) {
	n := startNode(t, nil)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var answered, refused atomic.Int32
	var clients errgroup.Group
	for range 200 {
		clients.Go(func() error {
			for {
				switch _, err := n.ABCIQuery(ctx, "", []byte("slow")); {
				case ctx.Err() != nil:
					return nil
				case err == nil:
					answered.Add(1)
				case strings.Contains(err.Error(), abci.ErrBusy.Error()):
					refused.Add(1)
					select { // as a polite client would
					case <-time.After(100 * time.Millisecond):
					case <-ctx.Done():
					}
				default:
					return err
				}
			}
		})
	}
	require.Eventually(t, func() bool { return refused.Load() > 0 }, patience, time.Millisecond)
	answeredBefore, refusedBefore, height := answered.Load(), refused.Load(), int64(0)
	for i := 0; i < 5 || answered.Load() == answeredBefore || refused.Load() == refusedBefore; i++ {
		next := n.commit(fmt.Sprint("tx", i)).Height
		require.Greater(t, next, height)
		height = next
	}
	stop()
	require.NoError(t, clients.Wait())
}

func TestTheNullIndexer(t *testing.T) {
	n := startNode(t, func(s *setup) { s.server.Settings.Indexer = "null" })
	ctx, result := t.Context(), n.commit("tx")
	_, err := n.Tx(ctx, result.Hash, false)
	require.ErrorContains(t, err, "transaction indexing is disabled")
	_, err = n.TxSearch(ctx, "tx.height>0", false, nil, nil, "")
	require.ErrorContains(t, err, "transaction indexing is disabled")
	_, err = n.BlockSearch(ctx, "block.height>0", nil, nil, "")
	require.ErrorContains(t, err, "block indexing is disabled")
	status, err := n.Status(ctx)
	require.NoError(t, err)
	require.False(t, status.TxIndexEnabled())
	header, err := n.HeaderByHash(ctx, status.SyncInfo.LatestBlockHash)
	require.NoError(t, err)
	require.Equal(t, status.SyncInfo.LatestBlockHeight, header.Header.Height)
}

func TestAChainThatStartsAboveHeightOne(t *testing.T) {
	n := startNode(t, func(s *setup) { s.chain.Genesis.InitialHeight = 500 })
	ctx, height := t.Context(), n.commit("tx").Height
	status, err := n.Status(ctx)
	require.NoError(t, err)
	require.EqualValues(t, 500, status.SyncInfo.EarliestBlockHeight)
	_, err = n.Block(ctx, new(int64(499)))
	require.ErrorContains(t, err, "height 499 is not available, lowest height is 500")
	_, err = n.ConsensusParams(ctx, new(int64(500)))
	require.NoError(t, err)
	found, err := n.BlockSearch(ctx, fmt.Sprint("block.height <= ", height), nil, nil, "asc")
	require.NoError(t, err)
	require.EqualValues(t, height-499, found.TotalCount)
	require.EqualValues(t, 500, found.Blocks[0].Block.Height)
}

func TestALargeGenesisComesInChunks(t *testing.T) {
	state := json.RawMessage(`"` + strings.Repeat("g", genesisChunkBytes) + `"`)
	n := startNode(t, func(s *setup) { s.chain.Genesis.AppState = state })
	_, err := n.Genesis(t.Context())
	require.ErrorContains(t, err, "genesis_chunked")
	var text []byte
	for i := range uint(2) {
		chunk, err := n.GenesisChunked(t.Context(), i)
		require.NoError(t, err)
		require.Equal(t, 2, chunk.TotalChunks)
		text, err = base64.StdEncoding.AppendDecode(text, []byte(chunk.Data))
		require.NoError(t, err)
	}
	var genesis types.GenesisDoc
	require.NoError(t, cmtjson.Unmarshal(text, &genesis))
	require.Len(t, genesis.AppState, len(state))
}

func (n *testNode) request(method, body string, header http.Header) (http.Header, string) {
	n.t.Helper()
	request, err := http.NewRequestWithContext(n.t.Context(), method, "http://"+n.address, strings.NewReader(body))
	require.NoError(n.t, err)
	request.Header = header
	response, err := http.DefaultClient.Do(request)
	require.NoError(n.t, err)
	defer func() { require.NoError(n.t, response.Body.Close()) }()
	text, err := io.ReadAll(response.Body)
	require.NoError(n.t, err)
	return response.Header, string(text)
}

func TestCORS(t *testing.T) {
	n := startNode(t, func(s *setup) { s.server.Settings.CORSAllowedOrigins = []string{"https://*.example.com"} })
	for origin, want := range map[string]string{"https://app.example.com": "https://app.example.com", "https://example.org": ""} {
		for _, method := range []string{http.MethodOptions, http.MethodPost} {
			header, _ := n.request(method, "", http.Header{"Origin": {origin}, "Access-Control-Request-Method": {"POST"}})
			require.Equal(t, want, header.Get("Access-Control-Allow-Origin"))
		}
	}
}

// Every route gets odd parameters, on a chain with blocks and on one that still waits for its first.
func TestNoParameterPanicsARoute(t *testing.T) {
	values := []string{
		`null`, `""`, `"0"`, `"-1"`, `"9223372036854775807"`, `"18446744073709551615"`, `true`, `[]`, `{}`, `"AA=="`,
		`"tx.height=1.2.3"`, `"a.b>1."`, `"tx.height EXISTS"`, `"tx.hash EXISTS"`, `"tx.height='x'"`, `"block.height CONTAINS '1'"`,
		`"block.height>99999999999999999999999"`, `"tx.height<DATE 2020-01-01"`, `"app.text>TIME 2020-01-01T00:00:00Z"`,
		`{"type":"tendermint/DuplicateVoteEvidence","value":{}}`, `{"type":"tendermint/DuplicateVoteEvidence","value":null}`,
		`{"type":"tendermint/DuplicateVoteEvidence","value":{"vote_a":{},"vote_b":{}}}`, `{"type":"tendermint/PubKeyEd25519","value":"AA=="}`,
		`{"type":"tendermint/LightClientAttackEvidence","value":{}}`, `{"type":"tendermint/LightClientAttackEvidence","value":{"ConflictingBlock":{}}}`,
	}
	for _, unborn := range []bool{false, true} {
		t.Run(fmt.Sprint("unborn=", unborn), func(t *testing.T) {
			n := startNode(t, func(s *setup) {
				if s.unborn = unborn; unborn {
					s.chain.Genesis.GenesisTime = time.Now().Add(time.Hour)
				}
			})
			for method, r := range new(server).newRoutes() {
				params := []string{"null"}
				for _, name := range r.names {
					for _, value := range values {
						params = append(params, fmt.Sprintf(`{"query":"tx.height>0",%q:%s}`, name, value))
					}
				}
				for _, p := range params {
					_, text := n.request(http.MethodPost, fmt.Sprintf(`{"id":1,"method":%q,"params":%s}`, method, p), nil)
					var response rpctypes.RPCResponse
					require.NoError(t, json.Unmarshal([]byte(text), &response))
					require.NotContains(t, text, errPanic.Error(), "%s %s", method, p)
					require.NotEqual(t, response.Error == nil, response.Result == nil, text)
				}
			}
		})
	}
}

func TestAPageIsBoundedInBytes(t *testing.T) {
	var budget pageBudget
	require.NoError(t, budget.add(2*maxPageBytes), "one item is always served")
	require.ErrorContains(t, budget.add(1), "per_page of 1 or less")
}
