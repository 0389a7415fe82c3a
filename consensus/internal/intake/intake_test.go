package intake

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/mysticeti"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// world is a node, and a peer that serves whatever has been made.
type world struct {
	*Intake
	made map[wire.Ref]*wire.Vertex
}

func newWorld(t *testing.T, limit int64) *world {
	c, err := committee.New([]int64{1, 1, 1, 1, 1, 1, 1})
	require.NoError(t, err)
	d, out := dag.New(c, 1, 8), &outbox.Outbox{Now: time.Unix(1, 0)}
	return &world{New(Config{Cap: limit, MaxVertex: 1 << 10, Born: make([]int64, 7), Grace: time.Second, Retry: time.Second}, d, mysticeti.New(d, 0), out), map[wire.Ref]*wire.Vertex{}}
}

func (w *world) make(round uint64, author int, parents ...wire.Ref) *wire.Vertex {
	n := len(w.made)
	v := &wire.Vertex{Ref: wire.Ref{Round: round, Author: author, Digest: wire.Digest{byte(n), byte(n >> 8)}}, Parents: parents}
	w.made[v.Ref] = v
	return v
}

// bomb makes a history that doubles with each round, of validators 5 and 6.
func (w *world) bomb(round uint64) []wire.Ref {
	if round == 0 {
		return nil
	}
	return []wire.Ref{w.make(round, 5, w.bomb(round-1)...).Ref, w.make(round, 6, w.bomb(round-1)...).Ref}
}

// serve answers fetches for some simulated seconds.
func (w *world) serve(t *testing.T, seconds int) {
	for range seconds {
		w.out.Now = w.out.Now.Add(time.Second)
		w.Fetch()
		for i := 0; i < len(w.out.Sends); i++ {
			for _, r := range w.out.Sends[i].Message.(*wire.Fetch).Vertices {
				w.Receive("peer", w.made[r])
			}
		}
		w.out.Sends = nil
		for _, a := range w.accounts {
			require.LessOrEqual(t, a.used, w.cfg.Cap)
			require.LessOrEqual(t, len(a.pending), maxPending)
		}
	}
}

func TestLiarsFillOnlyTheirOwnAccounts(t *testing.T) {
	w := newWorld(t, 64<<10)
	flood := w.make(12, 4, w.bomb(11)...)
	w.Receive("peer", flood)
	w.serve(t, 100)
	require.False(t, w.dag.Holds(flood.Ref))
	require.Greater(t, w.Held(), 2*w.cfg.Cap, "three liars' accounts are full")
	require.Equal(t, committee.SetOf(5, 6), w.Equivocators)

	// A correct validator has cited other vertices of theirs.
	correct := w.make(5, 1, w.bomb(4)...)
	w.Receive("peer", correct)
	w.serve(t, 10)
	require.True(t, w.dag.Holds(correct.Ref))
}

func TestAHistoryWiderThanTheQueueArrives(t *testing.T) {
	w := newWorld(t, 64<<20)
	correct := w.make(15, 1, w.bomb(14)...)
	require.Greater(t, len(w.made), 3*2*maxPending)
	for range 100 {
		w.Receive("peer", correct)
		w.serve(t, 2)
	}
	require.True(t, w.dag.Holds(correct.Ref))
}

func TestTheFloorFreesAnInventedParent(t *testing.T) {
	w := newWorld(t, 64<<10)
	low, high := w.make(3, 1, wire.Ref{Round: 2}), w.make(9, 2, wire.Ref{Round: 3})
	w.Receive("peer", low)
	w.Receive("peer", high)
	require.Nil(t, w.dag.Get(high.Ref))
	w.dag.Advance(dag.Stamp{Round: 12})
	w.Collect()
	require.NotNil(t, w.dag.Get(high.Ref))
	require.Equal(t, high.Size(), w.Held())
}

func TestATipThatNeverArrivesGivesWay(t *testing.T) {
	w := newWorld(t, 1<<20)
	stuck := w.make(2, 1, wire.Ref{Round: 1, Author: 5})
	w.Pin(ForTip, 1, "peer", []wire.Ref{stuck.Ref})
	w.Receive("peer", stuck)
	other := w.make(1, 1).Ref
	w.Pin(ForTip, 1, "peer", []wire.Ref{other})
	require.Empty(t, w.pinned[other], "a replay cannot cancel a fetch")
	w.out.Now = w.out.Now.Add(3 * w.cfg.Retry)
	w.Pin(ForTip, 1, "peer", []wire.Ref{other})
	require.NotEmpty(t, w.pinned[other])
}

func TestWaitingVerticesKeepLittleOfLongPaths(t *testing.T) {
	for _, hops := range []int{1, 128} {
		w, path := newWorld(t, 64<<20), outbox.Peer(strings.Repeat("0123456789012345678901234567890123456789/", hops))
		for round := range uint64(maxPending - 1) {
			w.Receive(path, w.make(round+2, 1, wire.Ref{Round: round + 1, Author: 5}))
		}
		pending, kept := w.accounts[1].pending, 0
		for _, e := range pending {
			kept += len(e.from)
		}
		require.Len(t, pending, maxPending-1, "no path costs a vertex its place")
		require.Equal(t, path, pending[0].from)
		require.LessOrEqual(t, kept, senderBytes+len(path))
		require.Equal(t, hops == 1, pending[len(pending)-1].from == path)
	}
}
