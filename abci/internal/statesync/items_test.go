package statesync

import (
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

// wire joins exchanges, by their names, once each has set its handler.
type wire struct {
	self     consensus.Peer
	handlers map[consensus.Peer]chan func(consensus.Peer, consensus.Packet) error
}

func (wire) Publish(consensus.Packet) {}

func (w wire) Send(to consensus.Peer, p consensus.Packet) {
	handle := <-w.handlers[to]
	w.handlers[to] <- handle
	_ = handle(w.self, p) // a sync packet is never gossiped on
}

func (w wire) Peers() (peers []consensus.Peer) {
	for id := range w.handlers {
		peers = append(peers, id)
	}
	return peers
}

func (w wire) Handle(handle func(consensus.Peer, consensus.Packet) error) {
	if handle != nil {
		w.handlers[w.self] <- handle
	}
}

// network returns the function that runs each of the named exchanges.
func network(t *testing.T, ids ...consensus.Peer) func(consensus.Peer, exchange.Handler) *exchange.Exchange {
	handlers := map[consensus.Peer]chan func(consensus.Peer, consensus.Packet) error{}
	for _, id := range ids {
		handlers[id] = make(chan func(consensus.Peer, consensus.Packet) error, 1)
	}
	return func(id consensus.Peer, serve exchange.Handler) *exchange.Exchange {
		e := exchange.New(wire{id, handlers}, slog.New(slog.DiscardHandler), func() pb.Tip { return pb.Tip{} })
		e.Handle(exchange.State, serve)
		go e.Run(t.Context())
		return e
	}
}

func TestLongClaimsAreBufferedOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := network(t, "joiner", "liar")
		joiner := run("joiner", nil)
		run("liar", func(_ consensus.Peer, question []byte) ([]byte, error) {
			var item pb.Item
			if err := item.Unmarshal(question); err != nil || item.Page > 0 {
				<-time.After(time.Second)
				return nil, errNoPage
			}
			return (&pb.Page{Length: maxResultsBytes, Data: make([]byte, pageBytes)}).Marshal()
		})
		synctest.Wait()
		start := time.Now()
		var group sync.WaitGroup
		for range 3 {
			group.Go(func() { _, _ = request[bool]{limit: maxResultsBytes}.ask(t.Context(), joiner, "liar") })
		}
		group.Wait()
		require.Equal(t, 3*time.Second, time.Since(start))
	})
}

func TestPeersGetAThirdOfTheApp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := &Server{ServerConfig: ServerConfig{Node: slowApp{}}}, time.Now()
		for range 4 {
			_, err := s.read("peer", pb.Item{Kind: pb.Item_CHUNK})
			require.NoError(t, err)
		}
		require.Equal(t, time.Second, time.Since(start), "four calls and three rests")
	})
}

type slowApp struct{ Node }

func (slowApp) Chunk(*abcitypes.RequestLoadSnapshotChunk) ([]byte, error) {
	<-time.After(100 * time.Millisecond)
	return []byte{1}, nil
}

// A peer may take its time over a long item, and then refuse the last page. That must cost it its turn.
func TestAPeerThatWastesTimeIsAskedLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // the clock is simulated
		ctx, run := t.Context(), network(t, "joiner", "waster", "honest")
		const pages = 4
		s := &syncer{Config: Config{Exchange: run("joiner", nil)}}
		run("honest", func(consensus.Peer, []byte) ([]byte, error) { return (&pb.Page{}).Marshal() })
		run("waster", func(_ consensus.Peer, question []byte) ([]byte, error) {
			var item pb.Item
			if err := item.Unmarshal(question); err != nil || item.Page == pages-1 {
				return nil, errNoPage
			}
			<-time.After(time.Second)
			return (&pb.Page{Length: pages * pageBytes, Data: make([]byte, pageBytes)}).Marshal()
		})
		synctest.Wait()

		r := request[bool]{limit: maxResultsBytes, check: func([]byte) (bool, error) { return true, nil }}
		r.from = func(p exchange.Peer) bool { return p.ID != "joiner" }
		_, err := r.ask(ctx, s.Exchange, "waster")
		require.ErrorIs(t, err, exchange.ErrRefused)
		start := time.Now()
		for range 64 {
			_, _, err := r.get(ctx, s)
			require.NoError(t, err)
		}
		require.Zero(t, time.Since(start))
	})
}
