package store

import (
	"bytes"
	"fmt"
	"log/slog"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/mempool"
)

var (
	id = Identity{ChainID: "test", InitialHeight: 1, Rules: []string{"rule = 1"}}
	// tiny makes a few blocks fill segments and tables.
	tiny  = sizes{segmentBytes: 6 << 10, flushEntries: 16, flushBytes: 1 << 20, itemBuffer: 2 << 10, txBuffer: 1 << 10, minRoll: 2 << 10}
	quiet = slog.New(slog.DiscardHandler)
)

// fast returns a directory in which syncs cost nothing.
func fast(t testing.TB) (string, *faultfs.FS) {
	dir := t.TempDir()
	return dir, faultfs.Mount(t, dir)
}

// chain makes up blocks, always the same. Each has a success and a failure, each seventh reports an
// offence, and each tenth changes the power.
type chain struct {
	t       testing.TB
	blocks  []*ledger.Block
	results []*abcitypes.ResponseFinalizeBlock
	states  []*ledger.State
}

var signer = ed25519.GenPrivKeyFromSecret(nil).PubKey()

func newChain(t testing.TB) *chain {
	genesis := &types.GenesisDoc{
		ChainID: id.ChainID, GenesisTime: time.Unix(1e9, 0).UTC(), Validators: []types.GenesisValidator{{PubKey: signer, Power: 1}},
	}
	require.NoError(t, genesis.ValidateAndComplete())
	state, err := ledger.Genesis(genesis, 0, &abcitypes.ResponseInitChain{})
	require.NoError(t, err)
	return &chain{t, []*ledger.Block{nil}, []*abcitypes.ResponseFinalizeBlock{nil}, []*ledger.State{state}}
}

func offence(height int64) evidence.Offence {
	return evidence.Offence{Validator: string(signer.Address()), Height: height}
}

func vote(height int64, block byte) *types.Vote {
	hash := bytes.Repeat([]byte{block}, 32)
	return &types.Vote{
		Type: cmtproto.PrecommitType, Height: height, ValidatorAddress: signer.Address(), Signature: make([]byte, 64), Timestamp: time.Unix(1e9, 0).UTC(),
		BlockID: types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}},
	}
}

func (c *chain) block(height int64) *ledger.Block {
	for next := int64(len(c.blocks)); next <= height; next++ {
		state := c.states[next-1]
		draft := ledger.Draft{
			Time: state.Time.Add(time.Second), Proposer: signer.Address(), Attendance: []types.CommitSig{types.NewCommitSigAbsent()},
			Txs: types.Txs{fmt.Append(nil, "good ", next), fmt.Append(nil, "bad ", next)},
		}
		for _, tx := range draft.Txs {
			draft.Hashes = append(draft.Hashes, mempool.Sum(tx))
		}
		if next%7 == 0 {
			draft.Evidence = types.EvidenceList{&types.DuplicateVoteEvidence{VoteA: vote(next-2, 1), VoteB: vote(next-2, 2), Timestamp: state.Time}}
		}
		block := state.NewBlock(draft)
		block.Commits = uint64(3 * next)
		require.NoError(c.t, block.Seal())
		res := &abcitypes.ResponseFinalizeBlock{AppHash: fmt.Append(nil, next), TxResults: []*abcitypes.ExecTxResult{{Log: "fine"}, {Code: 1}}}
		if next%10 == 0 {
			res.ValidatorUpdates = append(res.ValidatorUpdates, abcitypes.Ed25519ValidatorUpdate(signer.Bytes(), next))
		}
		state, err := state.After(block, res, rules.Blocks{EpochLength: 1000})
		require.NoError(c.t, err)
		c.blocks, c.results, c.states = append(c.blocks, block), append(c.results, res), append(c.states, state)
	}
	return c.blocks[height]
}

func (c *chain) certificate(height int64) *types.Commit {
	return &types.Commit{Height: height, BlockID: c.block(height).ID, Signatures: []types.CommitSig{vote(height, 1).CommitSig()}}
}

// save writes and syncs a block and its state, or the genesis state.
func (c *chain) save(s *Store, height int64) error {
	if block := c.block(height); block != nil {
		if _, err := s.SaveBlock(block, nil); err != nil {
			return err
		}
	}
	ticket, err := s.SaveState(c.states[height], c.results[height])
	if err != nil {
		return err
	}
	return s.Sync(ticket)
}

// grow goes on from wherever the store ends, as a node would, until tip is executed and the block before
// it certified. It returns the last height that it has synced.
func (c *chain) grow(s *Store, tip int64) (synced int64, err error) {
	tips, err := s.Tips()
	if err == nil && tips.Executed == 0 {
		err = c.save(s, 0)
	}
	c.block(max(tip, tips.Saved))
	for height := min(s.indexed, tips.Certified) + 1; err == nil && height <= tip; height++ {
		if height > tips.Executed {
			if err = c.save(s, height); err == nil {
				synced = height
			}
		}
		if err == nil && height > s.indexed && height >= s.Base() {
			err = s.Index(height, c.blocks[height].Hashes, c.results[height].TxResults)
		}
		if err == nil && height > tips.Certified && height < tip {
			_, err = s.SaveCertificate(c.certificate(height))
		}
	}
	return synced, err
}

// check requires that a store holds all that grow gave it, from its bounds on, and shows nothing below them.
func (c *chain) check(s *Store, tip int64) {
	t := c.t
	t.Helper()
	tips, err := s.Tips()
	require.NoError(t, err)
	require.Equal(t, Tips{tip, tip, tip - 1}, tips)
	s.blocks.clear()
	s.results.clear()
	for height := int64(1); height <= tip; height++ {
		want, whole := c.block(height), height >= s.Base()
		for i, hash := range want.Hashes {
			place, found, err := s.Find(hash, i == 0)
			require.NoError(t, err)
			require.Equal(t, height >= s.Earliest(), found, "transaction %d of block %d", i, height)
			require.True(t, !found || place == ledger.Place{Height: height, Index: uint32(i)})
		}
		block, err := s.Block(height)
		if whole {
			require.NoError(t, err)
			require.Equal(t, want.Encoded, block.Encoded)
			res, err := s.Results(height)
			require.NoError(t, err)
			require.Equal(t, c.results[height], res)
		} else {
			require.ErrorIs(t, err, ErrNotFound, "block %d", height)
		}
		if certificate, err := s.Certificate(height); whole && height < tip {
			require.NoError(t, err)
			require.Equal(t, c.certificate(height).ToProto(), certificate.ToProto())
		} else {
			require.ErrorIs(t, err, ErrNotFound)
		}
		if height >= s.Floor() {
			c.checkHeader(s, height, tip)
		}
	}
}

func (c *chain) checkHeader(s *Store, height, tip int64) {
	t, want := c.t, c.states[height]
	meta, err := s.Meta(height)
	require.NoError(t, err)
	require.Equal(t, want.BlockID, meta.ID)
	require.Equal(t, want.BlockID.Hash, meta.Header.Hash())
	state, err := s.State(height)
	require.NoError(t, err)
	require.Equal(t, []any{want.BlockID, want.Time, want.AppHash, want.ResultsHash, want.Params, want.Epoch, want.EpochStart},
		[]any{state.BlockID, state.Time, state.AppHash, state.ResultsHash, state.Params, state.Epoch, state.EpochStart})
	require.Equal(t, []any{want.Last.Sum, want.Validators.Sum, want.Next.Sum, want.Committee.Sum},
		[]any{state.Last.Sum, state.Validators.Sum, state.Next.Sum, state.Committee.Sum})
	set, err := s.Validators(height)
	require.NoError(t, err)
	require.EqualValues(t, meta.Header.ValidatorsHash, set.Sum)
	commits, err := s.Commits(height, height)
	require.NoError(t, err)
	require.EqualValues(t, 3*height, commits)
	reported, err := s.Reported(offence(height))
	require.NoError(t, err)
	if by := height + 2; by%7 == 0 && by <= tip {
		require.Equal(t, by, reported)
	} else {
		require.Zero(t, reported)
	}
}

// grown returns an open store that holds a chain.
func (c *chain) grown(dir string, tip int64) *Store {
	c.t.Helper()
	s, err := open(dir, id, tiny, quiet)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = s.Close() })
	_, err = c.grow(s, tip)
	require.NoError(c.t, err)
	return s
}
