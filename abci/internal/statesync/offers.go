package statesync

import (
	"cmp"
	"context"
	"crypto/sha256"
	"maps"
	"slices"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// A peer lists its newest maxSnapshots, in maxListBytes, within listTime.
	maxSnapshots = 10
	maxListBytes = 4 << 20
	listTime     = 5 * time.Second
	// maxChunks bounds the chunks of a snapshot, and maxChunkBytes each of them.
	maxChunks     = 1 << 20
	maxChunkBytes = 16 << 20
	// maxRefusals bounds what is remembered of the app's refusals. All are then forgotten.
	maxRefusals = 4096
)

// offer is a snapshot with the peers that have it.
type offer struct {
	abcitypes.Snapshot
	sum   [sha256.Size]byte
	peers []consensus.Peer
}

// refusal names a snapshot by its sum, or else a whole format.
type refusal struct {
	sum    [sha256.Size]byte
	format uint32
}

type refusals map[refusal]bool

func (r *refusals) add(what refusal) {
	if *r == nil || len(*r) == maxRefusals {
		*r = refusals{}
	}
	(*r)[what] = true
}

func (r *refusals) covers(o *offer) bool {
	return (*r)[refusal{sum: o.sum}] || (*r)[refusal{format: o.Format}]
}

func decodeOffers(data []byte) ([]*offer, error) {
	list, err := entries(data, maxSnapshots)
	offers := make([]*offer, len(list))
	for i := 0; i < len(list) && err == nil; i++ {
		offers[i] = &offer{sum: sha256.Sum256(list[i])}
		err = offers[i].Unmarshal(list[i])
	}
	return offers, err
}

// discover asks all peers for their snapshots. Those that several have come first, since an app may not
// survive a false one, and then the newest.
func (s *syncer) discover(ctx context.Context) []*offer {
	ctx, cancel := context.WithTimeout(ctx, listTime)
	defer cancel()
	found := map[[sha256.Size]byte]*offer{}
	var mu sync.Mutex
	var group sync.WaitGroup
	for _, p := range s.Exchange.Peers() {
		group.Go(func() {
			r := request[[]*offer]{Item: pb.Item{Kind: pb.Item_SNAPSHOTS}, limit: maxListBytes, check: decodeOffers}
			offers, err := r.ask(ctx, s.Exchange, p.ID)
			mu.Lock()
			defer mu.Unlock()
			for _, o := range offers {
				// A snapshot's hash is in the next header, so the peer must have that.
				if err != nil || o.Height < uint64(s.Chain.InitialHeight) || o.Height >= uint64(max(0, p.Tip)) || o.Chunks < 1 || o.Chunks > maxChunks {
					continue
				}
				if found[o.sum] == nil {
					found[o.sum] = o
				}
				if o = found[o.sum]; !slices.Contains(o.peers, p.ID) {
					o.peers = append(o.peers, p.ID)
				}
			}
		})
	}
	group.Wait()
	return slices.SortedFunc(maps.Values(found), func(a, b *offer) int {
		return cmp.Or(cmp.Compare(min(len(b.peers), 2), min(len(a.peers), 2)), cmp.Compare(b.Height, a.Height),
			cmp.Compare(len(b.peers), len(a.peers)), cmp.Compare(b.Format, a.Format))
	})
}
