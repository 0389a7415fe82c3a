package jsonrpc

import (
	"fmt"
	"strings"
	"testing"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"
)

type testSocket struct {
	*websocket.Conn
	t testing.TB
}

func (n *testNode) dial() testSocket {
	n.t.Helper()
	conn, response, err := new(websocket.Dialer).Dial("ws://"+n.address+"/websocket", nil)
	require.NoError(n.t, err)
	require.NoError(n.t, response.Body.Close())
	require.NoError(n.t, conn.SetReadDeadline(time.Now().Add(patience)))
	n.t.Cleanup(func() { _ = conn.Close() })
	return testSocket{conn, n.t}
}

func (s testSocket) next() (response rpctypes.RPCResponse) {
	s.t.Helper()
	require.NoError(s.t, s.ReadJSON(&response))
	return response
}

// call returns the text of the next message's error, if it has one.
func (s testSocket) call(method, query string) string {
	s.t.Helper()
	require.NoError(s.t, s.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, `{"jsonrpc":"2.0","id":"sub","method":%q,"params":{"query":%q}}`, method, query)))
	response := s.next()
	if response.Error != nil {
		return response.Error.Data
	}
	require.JSONEq(s.t, "{}", string(response.Result))
	return ""
}

func (s testSocket) event() (event ctypes.ResultEvent) {
	s.t.Helper()
	response := s.next()
	require.Nil(s.t, response.Error)
	require.Equal(s.t, rpctypes.JSONRPCStringID("sub"), response.ID)
	require.NoError(s.t, cmtjson.Unmarshal(response.Result, &event))
	return event
}

// requireEnd reads past any events, and requires a reason and then a close frame.
func (s testSocket) requireEnd(code int, reason string) {
	s.t.Helper()
	response := s.next()
	for response.Error == nil {
		response = s.next()
	}
	require.Equal(s.t, -32000, response.Error.Code)
	require.Contains(s.t, response.Error.Data, "subscription was canceled (reason: "+reason)
	_, _, err := s.ReadMessage()
	require.Equal(s.t, &websocket.CloseError{Code: code, Text: reason}, err)
}

func TestABlockOf5000TransactionsReachesASubscriberWhole(t *testing.T) {
	n := startNode(t, nil)
	txs, blocks := n.dial(), n.dial()
	require.Empty(t, txs.call("subscribe", "tm.event='Tx'"))
	require.Empty(t, blocks.call("subscribe", "tm.event='NewBlock' AND load.txs > 0"))
	n.send("many/5000/100")
	block := blocks.event().Data.(types.EventDataNewBlock).Block
	require.Len(t, block.Txs, 5000)
	for i, tx := range block.Txs {
		event := txs.event()
		got := event.Data.(types.EventDataTx)
		require.Equal(t, [2]int64{block.Height, int64(i)}, [2]int64{got.Height, int64(got.Index)})
		require.EqualValues(t, tx, got.Tx)
		require.Equal(t, []string{fmt.Sprintf("%X", tx.Hash())}, event.Events["tx.hash"])
	}

	found, err := n.TxSearch(t.Context(), fmt.Sprint("tx.height=", block.Height), true, new(50), new(100), "desc")
	require.NoError(t, err)
	require.Equal(t, 5000, found.TotalCount)
	require.Len(t, found.Txs, 100)
	for i, tx := range found.Txs {
		require.Equal(t, block.Txs[99-i], tx.Tx)
		require.NoError(t, tx.Proof.Validate(block.DataHash))
	}
}

func TestAStalledSubscriberIsClosedWithAReasonAndSlowsNothing(t *testing.T) {
	n := startNode(t, func(s *setup) { s.limits.stall, s.server.Settings.MaxSubscriptionClients = 2*time.Second, 2 })
	stalled, reading, waiting := n.dial(), n.dial(), n.dial()
	require.Empty(t, stalled.call("subscribe", "tm.event='Tx'"))
	require.Empty(t, reading.call("subscribe", "tm.event='NewBlockEvents' AND load.txs > 0"))
	require.Equal(t, "max_subscription_clients 2 reached", waiting.call("subscribe", "no.such='event'"))

	// Blocks and the other's events go on until the stalled one has lost its place. The first ones are
	// large, to fill its socket.
	for i := 0; waiting.call("subscribe", "no.such='event'") != ""; i++ {
		tx := fmt.Sprint(i, " small")
		if i < 40 {
			tx += strings.Repeat("x", 500_000)
		}
		require.Equal(t, n.commit(tx).Height, reading.event().Data.(types.EventDataNewBlockEvents).Height)
	}
	stalled.requireEnd(websocket.ClosePolicyViolation, "slow client")
	require.Equal(t, n.commit("after").Height, reading.event().Data.(types.EventDataNewBlockEvents).Height)
}

func TestASubscriberThatFallsBehindIsClosed(t *testing.T) {
	n := startNode(t, func(s *setup) { s.limits.lag = -time.Second })
	s := n.dial()
	require.Empty(t, s.call("subscribe", "tm.event='Tx'"))
	n.commit("one")
	s.requireEnd(websocket.ClosePolicyViolation, "slow client")
}

func TestShutdownTellsSubscribersWhy(t *testing.T) {
	n := startNode(t, nil)
	s := n.dial()
	require.Empty(t, s.call("subscribe", "tm.event='NewBlockHeader'"))
	n.stop()
	s.requireEnd(websocket.CloseGoingAway, "the node is stopping")
}

func TestUnsubscribingEndsEventsAndFreesThePlace(t *testing.T) {
	n := startNode(t, func(s *setup) {
		s.server.Settings.MaxSubscriptionClients, s.server.Settings.MaxSubscriptionsPerClient = 1, 2
	})
	s := n.dial()
	require.Empty(t, s.call("subscribe", "app.text='one'"))
	require.Empty(t, s.call("subscribe", "app.text='two'"))
	require.Equal(t, "max_subscriptions_per_client 2 reached", s.call("subscribe", "app.text='three'"))
	require.Empty(t, s.call("unsubscribe", "app.text = 'one'"))
	n.commit("one")
	n.commit("two")
	require.Equal(t, "app.text='two'", s.event().Query)
	require.Empty(t, s.call("unsubscribe_all", ""))

	other := n.dial()
	require.Empty(t, other.call("subscribe", "app.text='one'"))
	require.NoError(t, other.Close())
	require.Eventually(t, func() bool { return s.call("subscribe", "app.text='one'") == "" }, patience, time.Millisecond)
}

func TestWhatAnEventOrTheStatusAnnouncesCanBeRead(t *testing.T) {
	n := startNode(t, nil)
	s, ctx := n.dial(), t.Context()
	require.Empty(t, s.call("subscribe", "tm.event='Tx'"))
	for i := range 40 {
		tx := fmt.Sprint("tx", i)
		n.send(tx)
		announced := s.event().Data.(types.EventDataTx).Height
		found, err := n.TxSearch(ctx, "app.text='"+tx+"'", false, nil, nil, "")
		require.NoError(t, err)
		require.Equal(t, 1, found.TotalCount)
		_, err = n.Tx(ctx, types.Tx(tx).Hash(), false)
		require.NoError(t, err)

		status, err := n.Status(ctx)
		require.NoError(t, err)
		height := status.SyncInfo.LatestBlockHeight
		require.GreaterOrEqual(t, height, announced)
		byHash, err := n.BlockByHash(ctx, status.SyncInfo.LatestBlockHash)
		require.NoError(t, err)
		require.Equal(t, height, byHash.Block.Height)
		commit, err := n.Commit(ctx, &height)
		require.NoError(t, err)
		require.NoError(t, commit.ValidateBasic("test"))
		answer, err := n.ABCIQuery(ctx, "", nil)
		require.NoError(t, err)
		require.GreaterOrEqual(t, answer.Response.Height, height)
		_, err = n.BlockResults(ctx, &answer.Response.Height)
		require.NoError(t, err)
	}
}
