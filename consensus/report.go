package consensus

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxNamed bounds the validators that a log line lists.
const maxNamed = 8

// Status returns the latest snapshot. It never blocks.
func (e *Engine) Status() Status {
	s := e.status.Load()
	out := Status{
		Mode: Optimistic, View: s.View, Round: s.QuorumRound, CommittedRound: s.Committed, Behind: s.Behind,
		Forgotten:    s.Forgotten,
		BacklogBytes: s.BacklogBytes, BudgetBytes: e.cfg.Tuning.MaxUncommittedBytes,
		BacklogRounds: s.BacklogRounds, BudgetRounds: e.cfg.Tuning.MaxUncommittedRounds,
		Rounds: slices.Clone(s.Rounds), Equivocators: s.Equivocators.Members(),
		Complained: s.Complained.Members(), PoSTs: s.PoSTs.Members(), Agreement: Agreement(s.Agreement), Coin: "keyless",
	}
	if s.Entered {
		out.Mode = Fallback
	} else if s.Paused {
		out.Mode = Paused
	}
	if e.verifier.Share != nil {
		out.Coin = "threshold"
	}
	for _, c := range s.Closings {
		out.Recent = append(out.Recent, FallbackRecord{
			View: c.View, Cause: c.Closing.Cause, Started: c.Closing.Started, Duration: c.Closing.Duration,
			BytesFreed: c.Closing.BytesFreed, Leader: c.Leader, Members: c.Closing.Members.Members(),
		})
	}
	return out
}

// publishStatus also logs what an operator should know of the change.
func (e *Engine) publishStatus() {
	now := e.core.Status()
	was := e.status.Swap(&now)
	if was == nil {
		return
	}
	for validator := range now.Equivocators.Minus(was.Equivocators).All() {
		e.log.Warn("a validator signed two vertices for one round; the proof is in the DAG log", "validator", e.addresses(validator), "view", now.View)
	}
	if now.Forgotten && !was.Forgotten {
		e.log.Error("a peer holds a vertex of this validator that its log lacks: its data was lost or restored, " +
			"or its key runs elsewhere too; it signs no more vertices in this epoch")
	}
	switch {
	case now.View > was.View:
		for _, c := range now.Closings {
			if c.View < was.View {
				continue
			}
			var complained []int // unknown for a view that was passed in one step
			if c.View == was.View {
				complained = was.Complained.Members()
			}
			e.log.Info("fallback completed", "view", c.View, "cause", c.Closing.Cause, "took", c.Closing.Duration.Round(time.Millisecond).String(),
				"bytes_freed", c.Closing.BytesFreed, "complained", e.addresses(complained...), "leader", e.addresses(c.Leader), "members", c.Closing.Members.Len())
		}
	case now.Entered && !was.Entered:
		e.log.Debug("entered the fallback", "view", now.View, "complained", e.addresses(now.Complained.Members()...))
	case now.Complained.Has(e.server.Signer.Self) && !was.Complained.Has(e.server.Signer.Self):
		e.log.Debug("the DAG is not committing; complained", "view", now.View, "backlog_bytes", now.BacklogBytes, "backlog_rounds", now.BacklogRounds)
	}
}

// addresses names validators as operators know them: by the first 20 bytes of their key's SHA-256.
func (e *Engine) addresses(validators ...int) string {
	var names []string
	for _, i := range validators[:min(len(validators), maxNamed)] {
		sum := sha256.Sum256(e.cfg.Committee[i].PubKey)
		names = append(names, fmt.Sprintf("%X", sum[:20]))
	}
	if more := len(validators) - maxNamed; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(names, ", ")
}
