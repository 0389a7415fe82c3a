package epoch

import (
	"fmt"
	"strings"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/stall"
)

// logStart explains an epoch's start. last is nil for the first since the node started.
func (m *Manager) logStart(last *ledger.Epoch, e Current) {
	s := e.Before
	attrs := []any{
		"epoch", e.Number, "first_height", s.EpochStart, "validators", len(e.Committee),
		"power", s.Committee.TotalVotingPower(), "proposing", e.Orders,
		"rules_version", e.Rules.Version, "protocol", e.Rules.Consensus.Protocol,
	}
	if last == nil {
		m.config.Logger.Info("starting an epoch", append(attrs, "cause", "node_start")...)
		return
	}
	joined, left, changed := compareSets(last.Before.Committee, s.Committee)
	was := last.Before.Params
	limits := was.Block != s.Params.Block || was.Evidence.MaxBytes != s.Params.Evidence.MaxBytes
	cause := "power_drift"
	switch {
	case e.Rules.From == s.EpochStart:
		cause = "rules"
		attrs = append(attrs, "changed", strings.Join(e.Rules.Differences(last.Rules), "; "))
	case len(joined)+len(left) > 0:
		cause = "membership"
	case limits:
		cause = "block_limits"
	case s.Height%e.Rules.EpochLength == 0:
		cause = "epoch_length"
	}
	attrs = append(attrs, "cause", cause)
	for i, changes := range [][]powerChange{joined, left, changed} {
		if len(changes) > 0 {
			attrs = append(attrs, []string{"joined", "left", "power_changed"}[i], stall.Names(changes))
		}
	}
	if limits {
		attrs = append(attrs, "max_bytes", s.Params.Block.MaxBytes, "max_gas", s.Params.Block.MaxGas, "evidence_max_bytes", s.Params.Evidence.MaxBytes)
	}
	m.config.Logger.Info("starting an epoch", attrs...)
}

type powerChange struct {
	address  types.Address
	from, to int64
}

func (p powerChange) String() string { return fmt.Sprintf("%v (%d to %d)", p.address, p.from, p.to) }

func compareSets(before, after *ledger.Set) (joined, left, changed []powerChange) {
	for _, v := range after.Validators {
		if _, was := before.GetByAddress(v.Address); was == nil {
			joined = append(joined, powerChange{v.Address, 0, v.VotingPower})
		} else if was.VotingPower != v.VotingPower {
			changed = append(changed, powerChange{v.Address, was.VotingPower, v.VotingPower})
		}
	}
	for _, v := range before.Validators {
		if !after.HasAddress(v.Address) {
			left = append(left, powerChange{v.Address, v.VotingPower, 0})
		}
	}
	return joined, left, changed
}
