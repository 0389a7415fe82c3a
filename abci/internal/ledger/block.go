package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	"github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/lifefin/lifefin/mempool"
)

// Block is a CometBFT block together with what is costly to compute twice.
type Block struct {
	*types.Block
	Hashes []mempool.Hash
	// ID and Encoded are set by Seal and by Decode.
	ID      types.BlockID
	Encoded []byte
	// Commits is how many of the epoch's commits led to a block that this node has just built, or else 0.
	Commits uint64
	// Rules is the text of the rules that the block brings in, if any.
	Rules []byte
}

// Draft is what the DAG decides about a block.
type Draft struct {
	Time     time.Time
	Proposer types.Address
	// Attendance is indexed by the previous height's validators, and empty for the first block.
	Attendance []types.CommitSig
	Txs        types.Txs
	Hashes     []mempool.Hash
	Evidence   types.EvidenceList
	Rules      []byte
}

// NewBlock forms the next block.
func (s *State) NewBlock(draft Draft) *Block {
	last := &types.Commit{}
	if s.Started() {
		last = &types.Commit{Height: s.Height, BlockID: s.BlockID, Signatures: draft.Attendance}
	}
	block := &types.Block{
		Header:     s.header(types.Header{Time: draft.Time, ProposerAddress: draft.Proposer}),
		Data:       types.Data{Txs: draft.Txs},
		Evidence:   types.EvidenceData{Evidence: draft.Evidence},
		LastCommit: last,
	}
	leaves := make([][]byte, len(draft.Hashes))
	for i := range leaves {
		leaves[i] = draft.Hashes[i][:]
	}
	block.DataHash = merkle.HashFromByteSlices(leaves)
	block.LastCommitHash = last.Hash()
	block.EvidenceHash = block.Evidence.Hash()
	if len(draft.Rules) > 0 {
		block.ConsensusHash = rulesHash(draft.Rules)
	}
	return &Block{Block: block, Hashes: draft.Hashes, Rules: draft.Rules}
}

// header fills in the fields that follow from the state.
func (s *State) header(h types.Header) types.Header {
	h.Version = cmtversion.Consensus{Block: version.BlockProtocol, App: s.AppVersion}
	h.ChainID, h.Height, h.LastBlockID = s.ChainID, s.Height+1, s.BlockID
	h.ValidatorsHash, h.NextValidatorsHash = s.Validators.Sum, s.Next.Sum
	h.AppHash, h.LastResultsHash = s.AppHash, s.ResultsHash
	if !ChangesRules(&h) {
		h.ConsensusHash = s.Params.Hash()
	}
	return h
}

// Check returns a [*Divergence] unless a certified header follows from this state.
func (s *State) Check(certified *types.Header) error {
	ours := s.header(*certified)
	if d := Compare(&ours, certified); d != nil {
		return d
	}
	return nil
}

// Seal encodes the block and gives it its ID.
func (b *Block) Seal() error {
	message, err := b.ToProto()
	if err != nil {
		return err
	}
	if b.Encoded, err = message.Marshal(); err != nil {
		return err
	}
	b.ID = types.BlockID{Hash: b.Hash(), PartSetHeader: partSetHeader(b.Encoded)}
	return nil
}

func partSetHeader(encoded []byte) types.PartSetHeader {
	parts := slices.Collect(slices.Chunk(encoded, int(types.BlockPartSizeBytes)))
	return types.PartSetHeader{Total: uint32(len(parts)), Hash: merkle.HashFromByteSlices(parts)}
}

// Decode returns the block with that ID, or an error if the bytes are any others.
func Decode(id types.BlockID, encoded []byte) (*Block, error) {
	// The ID covers every byte, so the hashes inside need no second look.
	if !partSetHeader(encoded).Equals(id.PartSetHeader) {
		return nil, errors.New("the block's bytes do not match its ID")
	}
	var message cmtproto.Block
	if err := message.Unmarshal(encoded); err != nil {
		return nil, err
	}
	header, err := types.HeaderFromProto(&message.Header)
	if err != nil {
		return nil, err
	}
	block := &types.Block{Header: header, Data: types.Data{Txs: types.ToTxs(message.Data.Txs)}}
	if block.LastCommit, err = types.CommitFromProto(message.LastCommit); err != nil {
		return nil, err
	}
	if err := block.Evidence.FromProto(&message.Evidence); err != nil {
		return nil, err
	}
	if !bytes.Equal(block.Hash(), id.Hash) {
		return nil, errors.New("the block's header does not match its ID")
	}
	hashes := make([]mempool.Hash, len(block.Txs))
	for i, tx := range block.Txs {
		hashes[i] = mempool.Sum(tx)
	}
	return &Block{Block: block, Hashes: hashes, ID: id, Encoded: encoded}, nil
}

// DecodeHeader parses and validates a header.
func DecodeHeader(encoded []byte) (*types.Header, error) {
	var message cmtproto.Header
	if err := message.Unmarshal(encoded); err != nil {
		return nil, err
	}
	header, err := types.HeaderFromProto(&message)
	return &header, err
}

// DecodeCertificate parses a certificate. It does not check the signatures.
func DecodeCertificate(encoded []byte) (*types.Commit, error) {
	var message cmtproto.Commit
	if err := message.Unmarshal(encoded); err != nil {
		return nil, err
	}
	return types.CommitFromProto(&message)
}

// FinalizeRequest returns the request that executes the block. last is the previous height's set.
func (b *Block) FinalizeRequest(last *Set) (*abcitypes.RequestFinalizeBlock, error) {
	var info abcitypes.CommitInfo
	if sigs := b.LastCommit.Signatures; len(sigs) > 0 {
		if len(sigs) != last.Size() {
			return nil, fmt.Errorf("block %d records the attendance of %d validators, not %d", b.Height, len(sigs), last.Size())
		}
		info.Votes = make([]abcitypes.VoteInfo, len(sigs))
		for i, v := range last.Validators {
			info.Votes[i] = abcitypes.VoteInfo{
				Validator:   abcitypes.Validator{Address: v.Address, Power: v.VotingPower},
				BlockIdFlag: cmtproto.BlockIDFlag(sigs[i].BlockIDFlag),
			}
		}
	}
	return &abcitypes.RequestFinalizeBlock{
		Txs:                b.Txs.ToSliceOfBytes(),
		DecidedLastCommit:  info,
		Misbehavior:        b.Evidence.Evidence.ToABCI(),
		Hash:               b.Hash(),
		Height:             b.Height,
		Time:               b.Time,
		NextValidatorsHash: b.NextValidatorsHash,
		ProposerAddress:    b.ProposerAddress,
	}, nil
}
