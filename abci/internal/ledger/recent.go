package ledger

import (
	"hash/maphash"
	"sort"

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
	// Horizon is the first block that counts for repeats, however long the window.
	Horizon int64

	window int64
	spare  int
	blocks []successes
	// Successes are numbered, wrapping round, and blocks holds count of them from first on.
	first uint32
	count int

	// slots is a hash table with linear probing. Forgetting a block leaves its slots until the next
	// rebuild, which costs a fraction of deleting each from a map.
	slots []slot
	used  int
	seed  maphash.Seed
}

type successes struct {
	height int64
	first  uint32
	list   []success
}

type success struct {
	hash  mempool.Hash
	index uint32
}

// slot leads to a success. Its tag is a part of a seeded hash, and 0 only if it is free.
type slot struct{ tag, number uint32 }

// NewRecent returns an empty record.
func NewRecent(window int64, spare int) *Recent {
	return &Recent{window: window, spare: spare, slots: make([]slot, 1), seed: maphash.MakeSeed()}
}

// Add takes the next block.
func (r *Recent) Add(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) {
	block := successes{height, r.first + uint32(r.count), make([]success, 0, len(hashes))}
	for i, hash := range hashes {
		if results[i].Code == abcitypes.CodeTypeOK {
			block.list = append(block.list, success{hash, uint32(i)})
		}
	}
	if len(block.list) > 0 {
		r.blocks = append(r.blocks, block)
		r.count += len(block.list)
		if r.used += len(block.list); 3*r.used > 2*len(r.slots) {
			r.rebuild()
		}
		for i := range block.list {
			at, tag, _ := r.probe(&block.list[i].hash)
			r.slots[at] = slot{tag, block.first + uint32(i)}
		}
	}
	for r.count > r.spare && r.blocks[0].height <= height-r.window {
		r.first += uint32(len(r.blocks[0].list))
		r.count -= len(r.blocks[0].list)
		r.blocks[0] = successes{}
		r.blocks = r.blocks[1:]
	}
}

func (r *Recent) remembers(s slot) bool { return int(s.number-r.first) < r.count }

func (r *Recent) home(tag uint32) int { return int(uint64(tag) * uint64(len(r.slots)) >> 32) }

func (r *Recent) after(at int) int {
	if at+1 == len(r.slots) {
		return 0
	}
	return at + 1
}

func (r *Recent) rebuild() {
	old := r.slots
	r.slots, r.used = make([]slot, 3*r.count), r.count
	for _, s := range old {
		if s.tag != 0 && r.remembers(s) {
			at := r.home(s.tag)
			for r.slots[at].tag != 0 {
				at = r.after(at)
			}
			r.slots[at] = s
		}
	}
}

func (r *Recent) tag(hash *mempool.Hash) uint32 { return uint32(maphash.Bytes(r.seed, hash[:])) | 1 }

// probe returns a hash's slot and place, or else the free slot where it belongs.
func (r *Recent) probe(hash *mempool.Hash) (at int, tag uint32, _ Place) {
	tag = r.tag(hash)
	for at = r.home(tag); r.slots[at].tag != 0; at = r.after(at) {
		if s := r.slots[at]; s.tag == tag && r.remembers(s) {
			block := &r.blocks[sort.Search(len(r.blocks), func(i int) bool { return r.blocks[i].first-r.first > s.number-r.first })-1]
			if found := &block.list[s.number-block.first]; found.hash == *hash {
				return at, tag, Place{block.height, found.index}
			}
		}
	}
	return at, tag, Place{}
}

// Find returns where a transaction last succeeded, if that is remembered. Nodes may differ in this.
func (r *Recent) Find(hash mempool.Hash) (Place, bool) {
	at, _, place := r.probe(&hash)
	return place, r.slots[at].tag != 0
}

// Repeats reports whether the next block, at that height, must leave a transaction out. All nodes agree.
func (r *Recent) Repeats(hash mempool.Hash, height int64) bool {
	place, ok := r.Find(hash)
	return ok && place.Height >= max(height-r.window, r.Horizon)
}
