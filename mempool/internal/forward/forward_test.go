package forward

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool/internal/pool"
)

func TestMessagesSurviveEncodingAndDamageIsRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, message := range []Message{
		&Advert{Session: 1 << 62, Distance: MaxDistance},
		&Request{ID: 1, Session: 2, Height: 3, Txs: [][]byte{[]byte("a"), []byte("bc")}, Questions: []pool.Hash{{4}}},
		&Answer{ID: 1, Taken: 2, Height: 3, Verdicts: []Verdict{{pool.Hash{4}, Dropped, "why", pool.Hash{5}}}},
	} {
		packet := message.Packet()
		decoded, err := Decode(packet)
		require.NoError(t, err)
		require.Equal(t, message, decoded)
		for length := range packet.Body {
			_, err := Decode(consensus.Packet{Head: packet.Head, Body: packet.Body[:length]})
			require.ErrorIs(t, err, errMalformed)
		}
		for range 2000 {
			body := bytes.Clone(packet.Body)
			body[random.IntN(len(body))] = byte(random.Uint32())
			decoded, err := Decode(consensus.Packet{Head: []byte{byte(random.IntN(5))}, Body: body})
			require.NotEqual(t, decoded == nil, err == nil)
		}
	}
}

func TestLargestMessagesFitAPacket(t *testing.T) {
	answer := &Answer{Verdicts: make([]Verdict, 2*MaxTxs)}
	for i := range answer.Verdicts {
		answer.Verdicts[i].Reason = strings.Repeat("r", 4*MaxReasonBytes)
	}
	request := &Request{Txs: make([][]byte, MaxTxs), Questions: make([]pool.Hash, MaxTxs)}
	request.Txs[0] = make([]byte, BatchBytes)
	for _, message := range []Message{answer, request} {
		require.Less(t, len(message.Packet().Body), SpareBytes)
		_, err := Decode(message.Packet())
		require.NoError(t, err)
	}
}

func TestAStrangerCannotAttractTransactions(t *testing.T) {
	var r Routes
	now := time.Unix(1000, 0)
	r.Connected([]consensus.Peer{"listed", "stranger"})
	r.Heard(now, "stranger", Advert{}, false)
	require.EqualValues(t, "stranger", r.Choose(now, "").Peer, "it is better than none")
	r.Heard(now, "listed", Advert{Distance: 3}, true)
	require.EqualValues(t, "listed", r.Choose(now, "stranger").Peer)
	require.Zero(t, r.Shun(now, "listed"))
	require.EqualValues(t, "listed", r.Choose(now, "listed").Peer)
}

func FuzzDecode(f *testing.F) {
	for _, message := range []Message{
		&Advert{Session: 7, Distance: 1},
		&Request{ID: 1, Txs: [][]byte{[]byte("a")}, Questions: []pool.Hash{{4}}},
		&Answer{ID: 1, Taken: 2, Verdicts: []Verdict{{pool.Hash{4}, Dropped, "why", pool.Hash{5}}}},
	} {
		f.Add(message.Packet().Head, message.Packet().Body)
	}
	f.Fuzz(func(t *testing.T, head, body []byte) {
		message, err := Decode(consensus.Packet{Head: head, Body: body})
		if err != nil {
			return
		}
		packet := message.Packet()
		require.LessOrEqual(t, len(packet.Body), len(body))
		again, err := Decode(packet)
		require.NoError(t, err)
		require.Equal(t, message, again)
	})
}

func TestChoiceOfPeer(t *testing.T) {
	var r Routes
	now := time.Unix(1000, 0)
	hear := func() {
		for id, distance := range map[consensus.Peer]int64{"near": 0, "far": 2, "lost": MaxDistance, "stranger": 0} {
			r.Heard(now, id, Advert{Distance: distance}, true)
		}
	}
	r.Connected([]consensus.Peer{"near", "far", "lost"})
	hear()
	require.EqualValues(t, "near", r.Choose(now, "far").Peer)
	require.EqualValues(t, "far", r.Shun(now, "near").Peer)
	require.EqualValues(t, "far", r.Choose(now, "far").Peer)
	require.EqualValues(t, "near", r.Shun(now, "far").Peer, "a shunned peer is better than none")

	now = now.Add(shunTime + 1)
	require.Zero(t, r.Choose(now, "far"), "all have gone silent")
	hear()
	require.EqualValues(t, "near", r.Choose(now, "far").Peer)
}
