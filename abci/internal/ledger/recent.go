package ledger

import (
	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/mempool"
)

// Place is where a transaction was executed.
type Place struct {
	Height int64
	Index  uint32
}

// Recent remembers the transactions that succeeded in the last window blocks, and older ones for as
// long as it holds no more than spare in all.
type Recent struct {
	window int64
	spare  int
	places map[mempool.Hash]Place
	blocks []successes
	count  int
}

type successes struct {
	height int64
	hashes []mempool.Hash
}

// NewRecent returns an empty record.
func NewRecent(window int64, spare int) *Recent {
	return &Recent{window: window, spare: spare, places: map[mempool.Hash]Place{}}
}

// Add takes the next block.
func (r *Recent) Add(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) {
	block := successes{height: height, hashes: make([]mempool.Hash, 0, len(hashes))}
	for i, hash := range hashes {
		if results[i].IsOK() {
			r.places[hash] = Place{Height: height, Index: uint32(i)}
			block.hashes = append(block.hashes, hash)
		}
	}
	if len(block.hashes) > 0 {
		r.blocks = append(r.blocks, block)
		r.count += len(block.hashes)
	}
	for r.count > r.spare && r.blocks[0].height <= height-r.window {
		old := r.blocks[0]
		for _, hash := range old.hashes {
			if r.places[hash].Height == old.height {
				delete(r.places, hash)
			}
		}
		r.count -= len(old.hashes)
		r.blocks[0] = successes{}
		r.blocks = r.blocks[1:]
	}
}

// Find returns where a transaction last succeeded, if that is remembered. Nodes may differ in this.
func (r *Recent) Find(hash mempool.Hash) (Place, bool) {
	place, ok := r.places[hash]
	return place, ok
}

// Repeats reports whether the next block, at that height, must leave a transaction out. All nodes agree.
func (r *Recent) Repeats(hash mempool.Hash, height int64) bool {
	place, ok := r.places[hash]
	return ok && place.Height >= height-r.window
}
