// Package ledger holds the chain's deterministic rules: how a block is formed, what state it leaves
// behind, and where epochs end. It does no I/O.
package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/merkle"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/internal/base/rules"
)

// MaxValidators is the largest committee that the consensus engine takes.
const MaxValidators = 512

// Set is a validator set that never changes, so heights and goroutines share it.
type Set struct {
	*types.ValidatorSet
	Sum []byte
	// At is the height whose execution made the set.
	At int64
}

// NewSet freezes a validator set that is not empty. Proposer priorities mean nothing here and no hash
// covers them, yet light clients compare them between nodes, so they are always zero.
func NewSet(vals *types.ValidatorSet, at int64) *Set {
	for _, v := range vals.Validators {
		v.ProposerPriority = 0
	}
	vals.Proposer = vals.Validators[0] // light clients want one who is a member
	vals.TotalVotingPower()            // fills a cache that would otherwise be raced for
	return &Set{ValidatorSet: vals, Sum: vals.Hash(), At: at}
}

// VerifyCertificate checks every signature, not only a quorum's, because a node serves what it stores.
func (s *Set) VerifyCertificate(chainID string, certificate *types.Commit) error {
	if err := s.VerifyCommit(chainID, certificate.BlockID, certificate.Height, certificate); err != nil {
		return fmt.Errorf("bad certificate: %w", err)
	}
	for i, sig := range certificate.Signatures {
		if sig.BlockIDFlag != types.BlockIDFlagAbsent && !bytes.Equal(sig.ValidatorAddress, s.Validators[i].Address) {
			return fmt.Errorf("bad certificate: signature %d names another validator", i)
		}
	}
	return nil
}

// State is what the blocks up to Height leave for the next. It never changes once made.
type State struct {
	ChainID       string
	InitialHeight int64

	// Height is InitialHeight-1, and Time the genesis time, before the first block.
	Height      int64
	BlockID     types.BlockID
	Time        time.Time
	AppHash     []byte
	ResultsHash []byte
	AppVersion  uint64

	// Last, Validators and Next certify the heights Height, Height+1 and Height+2.
	Last, Validators, Next *Set
	Params                 types.ConsensusParams
	// Rules is nil while the chain has those that it started with. ParamsAt is the height that last set either.
	Rules    *rules.Set
	ParamsAt int64

	// Epoch, EpochStart and Committee describe the epoch of Height+1.
	Epoch      uint64
	EpochStart int64
	Committee  *Set
}

// Started reports whether any block has been executed.
func (s *State) Started() bool { return s.Height >= s.InitialHeight }

// Expired reports that evidence is too old for the next block, both in blocks and in time.
func (s *State) Expired(ev types.Evidence) bool {
	params := s.Params.Evidence
	return s.Height-ev.Height() > params.MaxAgeNumBlocks && s.Time.Sub(ev.Time()) > params.MaxAgeDuration
}

// CheckGenesis refuses, by name, what this engine cannot run. The document must be complete.
func CheckGenesis(genesis *types.GenesisDoc) error {
	if err := checkFirstParams(*genesis.ConsensusParams); err != nil {
		return err
	}
	if len(genesis.Validators) == 0 {
		return nil // InitChain must supply them
	}
	_, err := genesisSet(genesis)
	return err
}

// InitChainRequest returns the request for an app at height 0. The genesis must have passed CheckGenesis.
func InitChainRequest(genesis *types.GenesisDoc) *abcitypes.RequestInitChain {
	params := genesis.ConsensusParams.ToProto()
	return &abcitypes.RequestInitChain{
		Time:            genesis.GenesisTime,
		ChainId:         genesis.ChainID,
		InitialHeight:   genesis.InitialHeight,
		ConsensusParams: &params,
		Validators:      types.TM2PB.ValidatorUpdates(types.NewValidatorSet(genesisValidators(genesis))),
		AppStateBytes:   genesis.AppState,
	}
}

// Genesis returns the state before the first block. What the app answered overrides the document.
func Genesis(genesis *types.GenesisDoc, appVersion uint64, res *abcitypes.ResponseInitChain) (*State, error) {
	s := &State{
		ChainID:       genesis.ChainID,
		InitialHeight: genesis.InitialHeight,
		Height:        genesis.InitialHeight - 1,
		Time:          genesis.GenesisTime.UTC(),
		AppHash:       genesis.AppHash,
		ResultsHash:   merkle.HashFromByteSlices(nil),
		AppVersion:    appVersion,
		Params:        genesis.ConsensusParams.Update(res.ConsensusParams),
		ParamsAt:      genesis.InitialHeight - 1,
		EpochStart:    genesis.InitialHeight,
	}
	if len(res.AppHash) > 0 {
		s.AppHash = res.AppHash
	}
	if res.ConsensusParams != nil {
		s.AppVersion = s.Params.Version.App
	}
	if err := checkFirstParams(s.Params); err != nil {
		return nil, err
	}
	var set *Set
	var err error
	switch {
	case len(res.Validators) > 0:
		set, err = s.update(types.NewValidatorSet(nil), res.Validators, s.Height)
	case len(genesis.Validators) > 0:
		set, err = genesisSet(genesis)
	default:
		err = errors.New("there are no validators, neither in the genesis file nor from the app's InitChain")
	}
	if err != nil {
		return nil, err
	}
	s.Last, s.Validators, s.Next, s.Committee = set, set, set, set
	return s, nil
}

// After returns the state after the next block. Besides where the settings say, an epoch ends on a change of
// membership, block limits or rules.
func (s *State) After(block *Block, res *abcitypes.ResponseFinalizeBlock, ends rules.Blocks) (*State, error) {
	resultsHash, err := ResultsHash(block, res)
	if err != nil {
		return nil, err
	}
	next := *s
	next.Height, next.BlockID, next.Time = block.Height, block.ID, block.Time
	next.AppHash, next.ResultsHash = res.AppHash, resultsHash
	next.Last, next.Validators = s.Validators, s.Next
	if len(res.ValidatorUpdates) > 0 {
		if next.Next, err = s.update(s.Next.Copy(), res.ValidatorUpdates, block.Height); err != nil {
			return nil, err
		}
	}
	if res.ConsensusParamUpdates != nil {
		next.Params, next.ParamsAt = s.Params.Update(res.ConsensusParamUpdates), block.Height
		next.AppVersion = next.Params.Version.App
		if err := checkParams(next.Params); err != nil {
			return nil, err
		}
	}
	if block.Height%ends.EpochLength == 0 || next.Params.Block != s.Params.Block ||
		next.Params.Evidence.MaxBytes != s.Params.Evidence.MaxBytes || drifted(s.Committee, next.Validators, ends.MaxPowerDriftPercent) {
		next.Epoch, next.EpochStart, next.Committee = s.Epoch+1, block.Height+1, next.Validators
	}
	if len(block.Rules) > 0 {
		if next.Rules, err = rules.Parse(string(block.Rules)); err != nil {
			return nil, err
		}
		// The block numbers the epoch, as a node that joins late may not know what the first epochs' length was.
		next.Epoch, next.EpochStart, next.Committee, next.ParamsAt = next.Rules.Epoch, block.Height+1, next.Validators, block.Height
	}
	return &next, nil
}

// ResultsHash returns the next header's last_results_hash.
func ResultsHash(block *Block, res *abcitypes.ResponseFinalizeBlock) ([]byte, error) {
	if len(res.TxResults) != len(block.Txs) {
		return nil, fmt.Errorf("it has %d results for %d transactions", len(res.TxResults), len(block.Txs))
	}
	if i := slices.Index(res.TxResults, nil); i >= 0 {
		return nil, fmt.Errorf("it has no result for transaction %d", i)
	}
	return types.NewResults(res.TxResults).Hash(), nil
}

// BlockBytes is the room for transactions in the blocks of an epoch that starts after this state.
func (s *State) BlockBytes() int64 {
	limit := s.Params.Block.MaxBytes
	if limit < 0 {
		limit = types.MaxBlockSizeBytes
	}
	return max(0, limit-types.MaxOverheadForBlock-types.MaxHeaderBytes-types.MaxCommitBytes(max(s.Last.Size(), s.Validators.Size())))
}

func (s *State) update(vals *types.ValidatorSet, updates []abcitypes.ValidatorUpdate, at int64) (*Set, error) {
	changes, err := types.PB2TM.ValidatorUpdates(updates)
	if err != nil {
		return nil, fmt.Errorf("bad validator key: %w", err)
	}
	for _, v := range changes {
		if v.VotingPower > 0 && v.PubKey.Type() == ed25519.KeyType && !types.IsValidPubkeyType(s.Params.Validator, ed25519.KeyType) {
			return nil, fmt.Errorf("validator %v has an ed25519 key, which validator.pub_key_types does not allow", v.Address)
		}
	}
	return change(vals, changes, at)
}

func change(vals *types.ValidatorSet, changes []*types.Validator, at int64) (*Set, error) {
	for _, v := range changes {
		if v.PubKey.Type() != ed25519.KeyType {
			return nil, fmt.Errorf("validator %v has a %s key, but only ed25519 validator keys are supported", v.Address, v.PubKey.Type())
		}
	}
	if err := vals.UpdateWithChangeSet(changes); err != nil {
		return nil, fmt.Errorf("bad validators: %w", err)
	}
	if vals.Size() > MaxValidators {
		return nil, fmt.Errorf("there are %d validators, but at most %d are supported", vals.Size(), MaxValidators)
	}
	return NewSet(vals, at), nil
}

func genesisSet(genesis *types.GenesisDoc) (*Set, error) {
	return change(types.NewValidatorSet(nil), genesisValidators(genesis), genesis.InitialHeight-1)
}

func genesisValidators(genesis *types.GenesisDoc) []*types.Validator {
	vals := make([]*types.Validator, len(genesis.Validators))
	for i, v := range genesis.Validators {
		vals[i] = types.NewValidator(v.PubKey, v.Power)
	}
	return vals
}

// checkFirstParams also refuses other key types: where anyone can become a validator, anyone could stop
// the chain with one. A running chain that comes to allow them stops only if one is used.
func checkFirstParams(params types.ConsensusParams) error {
	for _, kind := range params.Validator.PubKeyTypes {
		if kind != ed25519.KeyType {
			return fmt.Errorf("only ed25519 validator keys are supported, but validator.pub_key_types allows %q", kind)
		}
	}
	return checkParams(params)
}

func checkParams(params types.ConsensusParams) error {
	if height := params.ABCI.VoteExtensionsEnableHeight; height != 0 {
		return fmt.Errorf("vote extensions are not supported, but abci.vote_extensions_enable_height is %d", height)
	}
	if err := params.ValidateBasic(); err != nil {
		return fmt.Errorf("bad consensus parameters: %w", err)
	}
	return nil
}

// drifted reports whether vals has other members than the committee, or powers too far from its.
func drifted(committee, vals *Set, percent int64) bool {
	if committee.At == vals.At {
		return false
	}
	if committee.Size() != vals.Size() {
		return true
	}
	powers := make(map[string]int64, committee.Size())
	for _, v := range committee.Validators {
		powers[string(v.Address)] = v.VotingPower
	}
	var drift int64
	for _, v := range vals.Validators {
		power, ok := powers[string(v.Address)]
		if !ok {
			return true
		}
		drift += max(power-v.VotingPower, v.VotingPower-power)
	}
	return big.NewRat(drift, committee.TotalVotingPower()).Cmp(big.NewRat(percent, 100)) > 0
}
