package jsonrpc

import (
	"encoding/json"
	"fmt"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
)

// A height here has no rounds, proposals, prevotes or locks. In CometBFT's terms it stays in round 0 at
// the first step until its block exists, so those fields keep the values that they have at that step.
const stepNewHeight = 1

type roundSummary struct {
	HeightRoundStep   string            `json:"height/round/step"`
	StartTime         time.Time         `json:"start_time"`
	ProposalBlockHash cmtbytes.HexBytes `json:"proposal_block_hash"`
	LockedBlockHash   cmtbytes.HexBytes `json:"locked_block_hash"`
	ValidBlockHash    cmtbytes.HexBytes `json:"valid_block_hash"`
	Votes             []struct{}        `json:"height_vote_set"`
	// Proposer is the last block's: the next is whichever leader's commit cuts it.
	Proposer types.ValidatorInfo `json:"proposer"`
	DAG      dagState            `json:"dag"`
}

type roundDump struct {
	Height                    int64               `json:"height"`
	Round                     int32               `json:"round"`
	Step                      uint8               `json:"step"`
	StartTime                 time.Time           `json:"start_time"`
	CommitTime                time.Time           `json:"commit_time"`
	Validators                *types.ValidatorSet `json:"validators"`
	Proposal                  *struct{}           `json:"proposal"`
	ProposalBlock             *struct{}           `json:"proposal_block"`
	ProposalBlockParts        *struct{}           `json:"proposal_block_parts"`
	LockedRound               int32               `json:"locked_round"`
	LockedBlock               *struct{}           `json:"locked_block"`
	LockedBlockParts          *struct{}           `json:"locked_block_parts"`
	ValidRound                int32               `json:"valid_round"`
	ValidBlock                *struct{}           `json:"valid_block"`
	ValidBlockParts           *struct{}           `json:"valid_block_parts"`
	Votes                     []struct{}          `json:"votes"`
	CommitRound               int32               `json:"commit_round"`
	LastCommit                *struct{}           `json:"last_commit"`
	LastValidators            *types.ValidatorSet `json:"last_validators"`
	TriggeredTimeoutPrecommit bool                `json:"triggered_timeout_precommit"`
	DAG                       dagState            `json:"dag"`
}

// dagState is what the ordering layer is doing. Mode is empty on a node that runs no engine.
type dagState struct {
	Protocol        string `json:"protocol"`
	Epoch           uint64 `json:"epoch"`
	Mode            string `json:"mode"`
	View            uint32 `json:"view"`
	Round           uint64 `json:"round"`
	CommittedRound  uint64 `json:"committed_round"`
	CertifiedHeight int64  `json:"certified_height"`
}

func (s *server) roundDump() (roundDump, error) {
	status, ordering := s.Chain.Status(), s.Chain.ConsensusStatus()
	if status.Height == 0 {
		return roundDump{}, abci.ErrNotStarted
	}
	engine := ordering.Engine
	dump := roundDump{
		Height: status.Height + 1, Step: stepNewHeight, StartTime: status.BlockTime, CommitTime: status.BlockTime,
		LockedRound: -1, ValidRound: -1, CommitRound: -1, Votes: []struct{}{},
		DAG: dagState{
			Protocol: string(ordering.Protocol), Epoch: ordering.Epoch, Mode: string(engine.Mode), View: engine.View,
			Round: engine.Round, CommittedRound: engine.CommittedRound, CertifiedHeight: status.CertifiedHeight,
		},
	}
	var err error
	if dump.Validators, err = s.Chain.Validators(dump.Height); err == nil {
		dump.LastValidators, err = s.Chain.Validators(status.Height)
	}
	return dump, err
}

func (s *server) consensusState(*rpctypes.Context) (*ctypes.ResultConsensusState, error) {
	dump, err := s.roundDump()
	if err != nil {
		return nil, err
	}
	last, err := s.Chain.Header(dump.Height - 1)
	if err != nil {
		return nil, err
	}
	index, _ := dump.LastValidators.GetByAddress(last.ProposerAddress)
	text, err := cmtjson.Marshal(roundSummary{
		HeightRoundStep: fmt.Sprintf("%d/%d/%d", dump.Height, dump.Round, dump.Step),
		StartTime:       dump.StartTime,
		Votes:           dump.Votes,
		Proposer:        types.ValidatorInfo{Address: last.ProposerAddress, Index: index},
		DAG:             dump.DAG,
	})
	return &ctypes.ResultConsensusState{RoundState: text}, err
}

func (s *server) dumpConsensusState(*rpctypes.Context) (*ctypes.ResultDumpConsensusState, error) {
	dump, err := s.roundDump()
	if err != nil {
		return nil, err
	}
	result := &ctypes.ResultDumpConsensusState{Peers: []ctypes.PeerStateInfo{}}
	for _, peer := range s.Peers() {
		result.Peers = append(result.Peers, ctypes.PeerStateInfo{NodeAddress: peer.ID + "@" + peer.Address, PeerState: json.RawMessage("{}")})
	}
	result.RoundState, err = cmtjson.Marshal(dump)
	return result, err
}
