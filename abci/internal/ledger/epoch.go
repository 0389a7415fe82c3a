package ledger

import (
	"crypto/sha256"
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/internal/base/rules"
)

// RulesOr returns the rules of the block after a state, which may be nil, on a chain that began with founding.
func (s *State) RulesOr(founding *rules.Set) *rules.Set {
	if s == nil || s.Rules == nil {
		return founding
	}
	return s.Rules
}

// Epoch is one committee's stretch of the chain. It never changes once made.
type Epoch struct {
	Number uint64
	// Before is the state that it starts from, and Attendance the LastCommit of the block that led there.
	Before     *State
	Attendance []types.CommitSig
	Rules      *rules.Set
	// Committee holds the addresses of the validators that the DAG names by index.
	Committee []types.Address
	Limits    cut.Limits
}

// NewEpoch describes the epoch that starts after a state.
func NewEpoch(before *State, founding *rules.Set, attendance []types.CommitSig) *Epoch {
	e := &Epoch{Number: before.Epoch, Before: before, Attendance: attendance, Rules: before.RulesOr(founding)}
	e.Limits = cut.Limits{
		BlockBytes:    before.BlockBytes(),
		BlockGas:      before.Params.Block.MaxGas,
		CreditBytes:   e.Rules.CreditBytes,
		CreditBlocks:  e.Rules.CreditBlocks,
		EvidenceBytes: before.Params.Evidence.MaxBytes,
	}
	for _, v := range before.Committee.Validators {
		e.Committee = append(e.Committee, v.Address)
	}
	return e
}

// Over reports that a state, which is not from before the epoch, is past its last block.
func (e *Epoch) Over(s *State) bool { return s.EpochStart != e.Before.EpochStart }

// ID covers the rules, the block before the epoch, and the committee and limits that it left. It leaves out
// the app's hash, so that validators whose apps have split still meet, and find out.
func (e *Epoch) ID() [32]byte {
	s := e.Before
	return sha256.Sum256(fmt.Appendf(nil, "lifefin epoch %q %q %d %d %d.%09d %x %x %x %d",
		e.Rules.Lines(), s.ChainID, s.Epoch, s.EpochStart, s.Time.Unix(), s.Time.Nanosecond(),
		[]byte(s.BlockID.Hash), s.Committee.Sum, s.Params.Hash(), s.Params.Evidence.MaxBytes))
}
