package abci

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/stall"
)

// everySecond does the small periodic jobs on one timer, to keep an idle node asleep.
func (c *Chain) everySecond(ctx context.Context) {
	var named [3]*ledger.Set
	var round uint64
	var votes voteLog
	watch := stall.Watch{Log: c.log}
	for {
		watch.Patience = c.patience()
		c.logVotes(&votes)
		c.nameValidators(&named)
		c.noteRound(&round)
		status := c.Status()
		watch.Step(time.Now(), stall.Sample{Unready: c.Ready(), Certified: status.CertifiedHeight, Sync: stall.Sync{
			Kind: string(status.Sync.Kind), Height: status.Sync.Height, Target: status.Sync.Target,
			ChunksDone: int64(status.Sync.ChunksDone), Chunks: int64(status.Sync.Chunks),
		}})
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return
		}
	}
}

func (c *Chain) noteRound(last *uint64) {
	c.mu.Lock()
	e := c.epoch
	c.mu.Unlock()
	if e == nil || e.engine == nil {
		return
	}
	if round := e.engine.Status().Round; round != *last {
		*last = round
		c.mu.Lock()
		c.roundAt = time.Now()
		c.mu.Unlock()
	}
}

// logEpoch explains an epoch's start. last is nil for the first since the node started.
func (c *Chain) logEpoch(last, e *epoch) {
	s := e.before
	attrs := []any{
		"epoch", e.number, "first_height", s.EpochStart, "validators", len(e.committee),
		"power", s.Committee.TotalVotingPower(), "proposing", e.engine != nil && !e.forgotten,
		"rules_version", e.rules.Version, "protocol", e.rules.Consensus.Protocol,
	}
	if last == nil {
		c.log.Info("starting an epoch", append(attrs, "cause", "node_start")...)
		return
	}
	joined, left, changed := compareSets(last.before.Committee, s.Committee)
	was := last.before.Params
	limits := was.Block != s.Params.Block || was.Evidence.MaxBytes != s.Params.Evidence.MaxBytes
	cause := "power_drift"
	switch {
	case e.rules.From == s.EpochStart:
		cause = "rules"
		attrs = append(attrs, "changed", strings.Join(e.rules.Differences(last.rules), "; "))
	case len(joined)+len(left) > 0:
		cause = "membership"
	case limits:
		cause = "block_limits"
	case s.Height%e.rules.EpochLength == 0:
		cause = "epoch_length"
	}
	attrs = append(attrs, "cause", cause)
	for i, changes := range [][]powerChange{joined, left, changed} {
		if len(changes) > 0 {
			attrs = append(attrs, []string{"joined", "left", "power_changed"}[i], names(changes))
		}
	}
	if limits {
		attrs = append(attrs, "max_bytes", s.Params.Block.MaxBytes, "max_gas", s.Params.Block.MaxGas, "evidence_max_bytes", s.Params.Evidence.MaxBytes)
	}
	c.log.Info("starting an epoch", attrs...)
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
