package abci_test

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

// placeToLie picks a byte that matters: in an attestation's signature, a set's first key, and otherwise near the middle.
func placeToLie(kind pb.Item_Kind, length int) int {
	switch kind {
	case pb.Item_ATTESTATION:
		return length - 1
	case pb.Item_VALIDATORS:
		return 40
	}
	return length * 2 / 5
}

func TestStateSyncDropsEachKindOfLiar(t *testing.T) {
	t.Parallel()
	kinds := []pb.Item_Kind{1: pb.Item_LIGHT_BLOCK, pb.Item_VALIDATORS, pb.Item_ATTESTATION, pb.Item_HEADERS, pb.Item_BLOCK, pb.Item_RESULTS, pb.Item_CHUNK, pb.Item_RULES}
	c := newSyncCluster(t, 1, len(kinds)+1, withWindow(20))
	c.nodes[0].fill()
	snapshot := c.takeSnapshot()
	c.trust(1)
	log := c.joiner.journal()
	// Until a kind's liar is dropped, the others' answers of that kind are of no use.
	var liars [pb.Item_RULES + 1]int
	for liar, kind := range kinds {
		liars[kind] = liar
	}
	items := map[string]pb.Item{}
	c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
		if isTip(p) || onBlocks(p) {
			return true
		}
		id := string(p.Head[2:])
		if from == c.joiner.index && isQuestion(p) {
			var item pb.Item
			require.NoError(t, item.Unmarshal(p.Body))
			items[id] = item
		}
		switch liar := liars[items[id].Kind]; {
		case to != c.joiner.index || !isAnswer(p) || liar == 0:
		case from == liar:
			p.Body = bytes.Clone(p.Body)
			p.Body[placeToLie(items[id].Kind, len(p.Body))] ^= 1
		case !log.dropped(liar):
			p.Head, p.Body = append([]byte{4}, p.Head[1:]...), nil // a refusal
		}
		return true
	})
	c.joiner.start()
	c.requireSynced(snapshot, snapshot+2)
	for peer := range kinds {
		require.Equal(t, peer > 0, log.dropped(peer), "peer %d, which lies about %v", peer, kinds[peer])
	}
	require.Len(t, c.joiner.value("big3"), 700<<10)
}

// One validator of four vouches, and that is not enough.
func TestStateSyncWaitsForAThird(t *testing.T) {
	t.Parallel()
	c := newSyncCluster(t, 4, 5)
	snapshot := c.takeSnapshot()
	c.trust(1)
	var asked atomic.Int64
	c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
		var item pb.Item
		if isQuestion(p) && !onBlocks(p) && item.Unmarshal(p.Body) == nil && item.Kind == pb.Item_ATTESTATION {
			if to != 0 {
				c.sync.inject(to, from, consensus.Packet{Head: append([]byte{4}, p.Head[1:]...)})
				return false
			}
			if from == c.joiner.index {
				asked.Add(1)
			}
		}
		return true
	})
	c.joiner.start()
	c.eventually("it has asked three times", func() bool { return asked.Load() >= 3 })
	require.Zero(t, c.joiner.Status().Height)
	c.sync.setTamper(nil)
	c.requireSynced(snapshot, snapshot+1)
}

// The only validator has signed a second header after the snapshot, which one peer serves.
func TestStateSyncStopsAtAFork(t *testing.T) {
	t.Parallel()
	c := newSyncCluster(t, 1, 3)
	n, height := c.nodes[0], c.takeSnapshot()+1
	c.trust(1)
	forged, err := lightSource{n}.LightBlock(c.ctx, height)
	require.NoError(t, err)
	forged.AppHash = []byte("forged")
	forged.Commit.BlockID.Hash = forged.Hash()
	forged.Commit.Signatures[0].Signature, err = n.key.Sign(forged.Commit.VoteSignBytes("test", 0))
	require.NoError(t, err)
	message, err := forged.ToProto()
	require.NoError(t, err)
	page := pb.Page{Length: int64(message.Size())}
	page.Data, err = message.Marshal()
	require.NoError(t, err)
	answer, err := page.Marshal()
	require.NoError(t, err)

	// The joiner takes no snapshot until both peers list it.
	c.joiner.config.StateSync.DiscoveryTime = time.Hour
	c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
		var item pb.Item
		if to != 1 || !isQuestion(p) || onBlocks(p) || item.Unmarshal(p.Body) != nil || item.Kind != pb.Item_LIGHT_BLOCK || item.Height != height {
			return true
		}
		c.sync.inject(to, from, consensus.Packet{Head: append([]byte{3}, p.Head[1:]...), Body: answer})
		return false
	})
	c.joiner.start()
	require.ErrorContains(t, c.joiner.exit(), fmt.Sprintf("peers prove two blocks at height %d", height))
}
