package mempool_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/mempool/internal/forward"
)

func TestATransactionsWayIntoABlock(t *testing.T) {
	n := newNode(t, nil)
	require.ErrorIs(t, n.submit("a"), mempool.ErrNotStarted)
	n.begin(true)
	require.NoError(t, n.submit("a"))
	require.NoError(t, n.submit("b"))
	require.ErrorIs(t, n.submit("a"), mempool.ErrDuplicate)
	require.Equal(t, &mempool.RejectedError{Code: 7, Log: "refused"}, n.submit("bad"))
	require.Equal(t, mempool.Pending, n.fate("a").Stage)

	require.Equal(t, []string{"a", "b"}, n.propose())
	n.Queue().Ordered(1)
	require.Equal(t, mempool.Ordered, n.fate("a").Stage)
	n.execute("a")
	require.Zero(t, n.finalFate("a"), "the blocks know it now")
	require.ErrorIs(t, n.submit("a"), mempool.ErrDuplicate)
	require.Equal(t, [][]byte{[]byte("b")}, n.Pending(10))

	n.stop()
	require.ErrorIs(t, n.submit("c"), mempool.ErrStopped)
	require.ErrorIs(t, n.Wait(t.Context(), mempool.Sum([]byte("b"))), mempool.ErrStopped)
}

func TestABlockHasThePoolRecheckedUnasked(t *testing.T) {
	n := newNode(t, nil).begin(true)
	require.NoError(t, n.submit("stale"))
	require.NoError(t, n.submit("a"))
	n.execute()
	require.Contains(t, n.finalFate("stale").Reason, "failed a recheck")
	require.Equal(t, []string{"a"}, n.propose())
}

func TestWhatWasAcknowledgedOutlastsARestart(t *testing.T) {
	n := newNode(t, nil).begin(true)
	for _, tx := range []string{"stale", "a", "b"} {
		require.NoError(t, n.submit(tx))
	}
	n.execute()
	dropped := n.finalFate("stale")
	n.stop()

	n.open().begin(true)
	require.Equal(t, dropped, n.fate("stale"))
	require.False(t, n.Queue().Offering(), "a payload from before may hold them")
	n.Queue().Reclaim(1, mempool.Sum([]byte("a")))
	n.Queue().Resume()
	require.Equal(t, []string{"b"}, n.propose())
}

func TestANewSessionSeesThePoolBeforeAnythingIsPrepared(t *testing.T) {
	n := newNode(t, nil).begin(true)
	require.NoError(t, n.submit("a"))
	n.Queue().Lock()
	restarted := &app{}
	n.app.Store(restarted)
	n.Queue().Connected()
	require.Empty(t, n.Queue().Offer())
	n.Queue().Unlock()

	require.Equal(t, []string{"a"}, n.propose())
	_, shown := restarted.shown.Load("a")
	require.True(t, shown)
}

func TestANodeThatCanNeitherProposeNorForwardSaysSo(t *testing.T) {
	n := newNode(t, nil).begin(true)
	require.NoError(t, n.submit("a"))
	n.Queue().SetRole(false)
	require.Contains(t, n.finalFate("a").Reason, "stopped proposing")
	require.ErrorIs(t, n.submit("b"), mempool.ErrNotValidator)
}

// Clients are given the result of a fate's replacement as their own.
func TestPeerCannotPassOffAnotherTransactionAsTheReplacement(t *testing.T) {
	network, nodes := newLine(t, 3)
	validator, middle, far := nodes[0], nodes[1], nodes[2]
	commit := func(tx string) {
		require.NoError(t, far.submit(tx))
		require.Equal(t, []string{tx}, validator.propose())
		for _, n := range nodes {
			n.execute(tx)
			require.Zero(t, n.finalFate(tx))
		}
	}
	commit("other=1")
	other, paid := mempool.Sum([]byte("other=1")), mempool.Sum([]byte("paid=1"))
	var passedOn atomic.Bool
	lie := func(from, to int, p *consensus.Packet) {
		switch message, _ := forward.Decode(*p); m := message.(type) {
		case *forward.Request:
			if to == 0 {
				m.Txs = nil
				*p = m.Packet()
			}
		case *forward.Answer:
			if from == 0 {
				m.Taken, m.Verdicts = 1, []forward.Verdict{{Hash: paid, Outcome: forward.Dropped, ReplacedBy: other}}
				*p = m.Packet()
			} else if len(m.Verdicts) > 0 && m.Verdicts[0].ReplacedBy == other {
				passedOn.Store(true)
			}
		}
	}
	network.tamper.Store(&lie)
	require.NoError(t, far.submit("paid=1"))
	for _, n := range []*node{far, middle} {
		fate := n.finalFate("paid=1")
		require.Equal(t, mempool.Dropped, fate.Stage)
		require.Zero(t, fate.ReplacedBy)
	}
	require.True(t, passedOn.Load(), "or the next node would have another validator rewrite it again")

	network.tamper.Store(nil)
	commit("paid=1")
}

func TestANodeThatBecomesAValidatorProposesWhatItHadForwarded(t *testing.T) {
	_, nodes := newLine(t, 2)
	require.NoError(t, nodes[1].submit("a"))
	require.Eventually(t, func() bool { return len(nodes[0].Pending(1)) == 1 }, time.Minute, time.Millisecond)
	require.Equal(t, []string{"a"}, nodes[1].begin(true).propose())
}
