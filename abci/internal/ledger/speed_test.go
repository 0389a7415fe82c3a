package ledger

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

func draftOf(random *rand.Rand, txs, size int) Draft {
	draft := Draft{Time: time.Unix(2, 0), Proposer: make([]byte, 20)}
	for range txs {
		tx := make([]byte, size)
		for i := range tx {
			tx[i] = byte(random.Uint32())
		}
		draft.Txs, draft.Hashes = append(draft.Txs, tx), append(draft.Hashes, mempool.Sum(tx))
	}
	return draft
}

func TestHashesAreCometBFTs(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	s, err := genesis(&abcitypes.ResponseInitChain{Validators: []abcitypes.ValidatorUpdate{update(1, 5)}})
	require.NoError(t, err)
	for i := range 140 {
		block := s.NewBlock(draftOf(random, i, []int{1, 100, 3500}[i%3]))
		require.NoError(t, block.Seal())
		require.EqualValues(t, block.Txs.Hash(), block.DataHash)
		parts, err := block.MakePartSet(types.BlockPartSizeBytes)
		require.NoError(t, err)
		require.Equal(t, parts.Header(), block.ID.PartSetHeader)

		// Each field changes now and then, from almost always to almost never.
		res, result := new(abcitypes.ResponseFinalizeBlock), abcitypes.ExecTxResult{}
		for range i {
			switch random.IntN(5 << (i % 7)) {
			case 0:
				result.Code ^= 1
			case 1:
				result.Data = make([]byte, random.IntN(3)*100)
			case 2:
				result.GasWanted = random.Int64N(3) - 1
			case 3:
				result.GasUsed = random.Int64N(3) - 1
			case 4:
				result.Log, result.Info, result.Codespace, result.Events = "log", "info", "space", make([]abcitypes.Event, 1)
			}
			res.TxResults = append(res.TxResults, new(result))
		}
		hash, err := ResultsHash(block, res)
		require.NoError(t, err)
		require.Equal(t, types.NewResults(res.TxResults).Hash(), hash)
	}
}

// Recent is compared with a scan of all blocks.
func TestRecentAgreesWithAScan(t *testing.T) {
	const window, spare, distinct = 5, 150, 3000
	random := rand.New(rand.NewPCG(3, 4))
	hashes := draftOf(random, distinct, 8).Hashes
	recent := NewRecent(window, spare)
	recent.first -= 1000 // the numbers wrap round
	type entry struct {
		hash mempool.Hash
		Place
	}
	var kept []entry
	for height := int64(1); height <= 200; height++ {
		var block []mempool.Hash
		var results []*abcitypes.ExecTxResult
		for i := range random.IntN([]int{1, 10, 10, 600}[height/10%4]) {
			hash, code := hashes[random.IntN(distinct)], uint32(random.IntN(5)/4)
			block, results = append(block, hash), append(results, &abcitypes.ExecTxResult{Code: code})
			if code == 0 {
				kept = append(kept, entry{hash, Place{height, uint32(i)}})
			}
		}
		recent.Add(height, block, results)
		for len(kept) > spare && kept[0].Height <= height-window {
			for oldest := kept[0].Height; len(kept) > 0 && kept[0].Height == oldest; {
				kept = kept[1:]
			}
		}
		want := make(map[mempool.Hash]Place)
		for _, s := range kept {
			want[s.hash] = s.Place
		}
		for _, hash := range hashes {
			place, ok := recent.Find(hash)
			if place != want[hash] || ok != (place.Height > 0) || recent.Repeats(hash, height+1) != (ok && place.Height > height-window) {
				t.Fatalf("after height %d, %v is at %v (%t), and should be at %v", height, hash, place, ok, want[hash])
			}
		}
	}
}

// BenchmarkBlock is the ledger's work for one block of 512-byte transactions.
func BenchmarkBlock(b *testing.B) {
	for _, txs := range []int{1, 1000} {
		s, err := genesis(&abcitypes.ResponseInitChain{Validators: []abcitypes.ValidatorUpdate{update(1, 5)}})
		require.NoError(b, err)
		random := rand.New(rand.NewPCG(1, 2))
		draft, res := draftOf(random, txs, 512), new(abcitypes.ResponseFinalizeBlock)
		for range txs {
			res.TxResults = append(res.TxResults, &abcitypes.ExecTxResult{GasWanted: 1, GasUsed: 1})
		}
		block, recent, height := s.NewBlock(draft), NewRecent(256, 10_000), int64(0)
		for _, step := range []struct {
			name string
			run  func() error
		}{
			{"form", func() error { _, err := s.NewBlock(draft).FinalizeRequest(s.Last); return err }},
			{"seal", block.Seal},
			{"after", func() error { _, err := s.After(block, res, rules.Blocks{EpochLength: 100}); return err }},
			{"recent", func() error {
				height++
				for i := range draft.Hashes {
					_ = append(draft.Hashes[i][:0], byte(height), byte(height>>8), byte(height>>16))
					recent.Repeats(draft.Hashes[i], height)
				}
				recent.Add(height, draft.Hashes, res.TxResults)
				return nil
			}},
		} {
			b.Run(fmt.Sprint(txs, "txs/", step.name), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if err := step.run(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
