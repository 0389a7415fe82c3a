package exchange

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

// fake is a network with a friend and a stranger, which counts what each is sent.
type fake struct {
	consensus.Network
	trusting
	mu       sync.Mutex
	sent     map[consensus.Peer][kindRefusal + 1]int
	expelled []consensus.Peer
}

func (*fake) Peers() []consensus.Peer                             { return []consensus.Peer{"friend", "stranger"} }
func (*fake) Handle(func(consensus.Peer, consensus.Packet) error) {}
func (*fake) Trusts(id consensus.Peer) bool                       { return id == "friend" }
func (f *fake) Expel(id consensus.Peer, _ error)                  { f.expelled = append(f.expelled, id) }

func (f *fake) Send(to consensus.Peer, p consensus.Packet) {
	f.mu.Lock()
	defer f.mu.Unlock()
	counts := f.sent[to]
	counts[p.Head[0]]++
	f.sent[to] = counts
}

func (f *fake) count(to consensus.Peer, kind byte) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sent[to][kind]
}

func newFake(serve Handler) (*Exchange, *fake) {
	f := &fake{sent: map[consensus.Peer][kindRefusal + 1]int{}}
	e := New(f, slog.New(slog.DiscardHandler), func() pb.Tip { return pb.Tip{Height: 7} })
	e.Handle(Blocks, serve)
	return e, f
}

func packet(kind byte, id uint64) consensus.Packet {
	return consensus.Packet{Head: binary.BigEndian.AppendUint64([]byte{kind, byte(Blocks)}, id)}
}

func TestStrangersHaveTheirOwnPlacesAndRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // the clock is simulated
		const took = 100 * time.Millisecond
		e, f := newFake(func(consensus.Peer, []byte) ([]byte, error) { time.Sleep(took); return nil, nil })
		var running sync.WaitGroup
		running.Go(func() { e.Run(t.Context()) })
		t.Cleanup(running.Wait)
		for _, from := range []consensus.Peer{"stranger", "friend"} {
			for i := range maxWaiting + 1 {
				require.ErrorIs(t, e.receive(from, packet(kindQuestion, uint64(i))), errDirect)
			}
			require.Equal(t, 1, f.count(from, kindRefusal))
		}
		time.Sleep(4*took + 1)
		require.Equal(t, maxWaiting, f.count("friend", kindAnswer))
		require.Equal(t, maxServingStrangers, f.count("stranger", kindAnswer))
		require.Equal(t, 1, f.count("friend", kindTip), "the tip has not changed")
		time.Sleep(claimLife / 2)
		require.Equal(t, 2, f.count("friend", kindTip))

		e.Drop("stranger", errors.New("bad data"))
		require.Equal(t, []consensus.Peer{"stranger"}, f.expelled)
	})
}

func FuzzPacket(f *testing.F) {
	tip, err := (&pb.Tip{Height: 9, Base: 1, Following: true}).Marshal()
	require.NoError(f, err)
	for kind := range kindRefusal + 2 {
		f.Add(packet(kind, 1).Head, tip)
	}
	f.Fuzz(func(t *testing.T, head, body []byte) {
		e, network := newFake(func(_ consensus.Peer, question []byte) ([]byte, error) { return question, nil })
		err := e.receive("friend", consensus.Packet{Head: head, Body: body})
		e.servers.Wait()
		replies := 0
		if !errors.Is(err, errDirect) {
			// The node bans a stranger for errors that start so.
			require.True(t, strings.HasPrefix(err.Error(), "malformed "), err)
		} else if head[0] == kindQuestion {
			replies = 1
		}
		require.Equal(t, replies, network.count("friend", kindAnswer)+network.count("friend", kindRefusal))
	})
}
