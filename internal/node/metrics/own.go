package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/stall"
	"github.com/lifefin/lifefin/internal/base/tally"
)

func (c collector) health(e emitter, status abci.Status) {
	unready := c.Chain.Ready()
	e.flag("ready", "1 while the node takes transactions and the chain moves.", unready == nil)
	for _, cause := range stall.Causes {
		e.flag("not_ready", "1 for the cause why the node is not ready.", cause == stall.CauseOf(unready), label{"cause", string(cause)})
	}
	e.flag("app_connected", "0 while the app is unreachable or must be restarted.", status.AppError == nil)
	e.flag("proposing", "1 if the node puts vertices in this epoch's DAG.", status.Validator)
	e.flag("replaying", "1 while stored blocks are replayed to the app.", status.Sync.Kind == abci.Replay)
	e.gauge("sync_height", "The height that a block sync or a replay has reached, or 0.", status.Sync.Height)
	e.gauge("sync_target_height", "The height that a sync or a replay is heading for, or 0.", status.Sync.Target)
	e.gauge("certified_height", "The last block with a certificate.", status.CertifiedHeight)
	e.gauge("earliest_height", "The first block that the node holds.", status.EarliestHeight)
	e.gauge("epoch", "The epoch of the next block.", int64(status.Epoch))
	var blockTime float64
	if status.Height > 0 {
		blockTime = float64(status.BlockTime.UnixMilli()) / 1e3
	}
	e.value(prometheus.GaugeValue, "block_timestamp_seconds", "The last block's time, or 0.", blockTime, nil)

	// CometBFT's counters of bytes are by peer and by channels that do not exist here.
	received, sent := c.Network.Traffic()
	e.counter("p2p_receive_bytes_total", "Bytes received from peers.", uint64(received))
	e.counter("p2p_send_bytes_total", "Bytes sent to peers.", uint64(sent))
}

func (c collector) transactions(e emitter, counts *tally.Chain) {
	e.histogram("tx_latency_seconds", "Time from a transaction's admission at this node to the app's Commit.", &counts.Pool.Latency)
	e.histogram("check_tx_batch_seconds", "Time that the app took to check a batch of transactions.", &counts.Calls[tally.CheckTxs])
	e.counter("mempool_dropped_txs_total", "Accepted transactions that were dropped without a replacement.", counts.Pool.Dropped)
	e.gauge("mempool_max_txs", "The setting mempool.size.", int64(c.MempoolTxs))
	e.gauge("mempool_max_bytes", "The setting mempool.max_txs_bytes.", c.MempoolBytes)
}

func fallbacks(e emitter, counts *tally.Chain) {
	for i, name := range tally.Causes {
		cause := label{"cause", name}
		e.counter("fallbacks_total", "Completed fallbacks.", counts.Fallbacks[i].Count, cause)
		e.histogram("fallback_duration_seconds", "Time from entering a fallback to its end.", &counts.Fallbacks[i], cause)
	}
	e.counter("fallback_freed_bytes_total", "Backlog that fallbacks have cleared.", counts.BytesFreed)
}

func engine(e emitter, dag abci.ConsensusStatus) {
	s := dag.Engine
	for _, mode := range []consensus.Mode{consensus.Optimistic, consensus.Paused, consensus.Fallback} {
		e.flag("mode", "1 for what the validator is doing.", s.Mode == mode, label{"mode", string(mode)})
	}
	e.gauge("view", "Fallbacks completed in this epoch.", int64(s.View))
	e.gauge("round", "The highest round with a quorum of vertices.", int64(s.Round))
	e.gauge("committed_round", "The round of the last commit.", int64(s.CommittedRound))
	e.gauge("backlog_bytes", "Size of the uncommitted vertices.", s.BacklogBytes)
	e.gauge("backlog_budget_bytes", "The setting fallback.max_uncommitted_bytes.", s.BudgetBytes)
	e.gauge("backlog_rounds", "Uncommitted rounds.", int64(s.BacklogRounds))
	e.gauge("backlog_budget_rounds", "The setting fallback.max_uncommitted_rounds.", int64(s.BudgetRounds))
	e.gauge("complaints", "Validators that have complained in this view.", int64(len(s.Complained)))
	e.gauge("equivocators", "Validators that have signed two vertices for one round of this epoch.", int64(len(s.Equivocators)))
	for i, round := range s.Rounds {
		address := label{"validator_address", dag.Committee[i].String()}
		e.gauge("validator_lag_rounds", "Rounds by which a validator's last vertex trails the quorum.", int64(s.Round-min(s.Round, round)), address)
		e.flag("validator_equivocated", "1 if a validator has signed two vertices for one round of this epoch.", slices.Contains(s.Equivocators, i), address)
	}
}
