package metrics

import (
	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/base/tally"
)

// The metrics in this file have the name, type, labels and meaning that they have in CometBFT v0.40.

func (collector) cometBlocks(e emitter, status abci.Status, b *tally.Blocks) {
	e.gauge("consensus_height", "The height of the next block.", max(status.Height+1, status.InitialHeight))
	e.gauge("consensus_latest_block_height", "The last executed block.", status.Height)
	e.histogram("consensus_block_interval_seconds", "Time between a block and the one before it.", &b.Interval)
	e.gauge("consensus_num_txs", "Transactions in the last block.", int64(b.LastTxs))
	e.gauge("consensus_total_txs", "Transactions in the blocks since the node started.", int64(b.Txs))
	e.gauge("consensus_block_size_bytes", "Size of the last block.", int64(b.LastBytes))
	e.counter("consensus_chain_size_bytes", "Size of the blocks since the node started.", b.Bytes)
	e.histogram("state_block_processing_time", "Milliseconds that FinalizeBlock took.", &b.Processing)
	e.counter("state_validator_set_updates", "Blocks for which the app updated validators.", b.ValidatorUpdates)
	e.counter("state_consensus_param_updates", "Blocks for which the app updated consensus parameters.", b.ParamUpdates)
}

func (c collector) cometValidators(e emitter, status abci.Status, b *tally.Blocks) {
	e.gauge("consensus_missing_validators", "Validators that are absent in the last block's LastCommit.", b.Missing.Count)
	e.gauge("consensus_missing_validators_power", "Their power.", b.Missing.Power)
	e.gauge("consensus_byzantine_validators", "Validators that the last block shows to have signed twice.", b.Byzantine.Count)
	e.gauge("consensus_byzantine_validators_power", "Their power.", b.Byzantine.Power)

	set, err := c.Chain.Validators(0)
	if err != nil {
		return // there is none before InitChain
	}
	e.gauge("consensus_validators", "Validators of the last block.", int64(set.Size()))
	e.gauge("consensus_validators_power", "Their power.", set.TotalVotingPower())

	// A full node has a key too, and must not look like a validator that never signs.
	var power int64
	if _, self := set.GetByAddress(status.Address); self != nil {
		power = self.VotingPower
	} else if b.LastSigned == 0 && b.Missed == 0 {
		return
	}
	address := label{"validator_address", status.Address.String()}
	e.gauge("consensus_validator_power", "This validator's power.", power, address)
	e.gauge("consensus_validator_missed_blocks", "Blocks since the node started whose LastCommit has this validator absent.", int64(b.Missed), address)
	if b.LastSigned > 0 {
		e.gauge("consensus_validator_last_signed_height", "The last block whose LastCommit has this validator present.", b.LastSigned, address)
	}
}

func (c collector) cometRest(e emitter, status abci.Status, counts *tally.Chain) {
	e.flag("blocksync_syncing", "1 while the node is catching up on blocks from peers.", status.Sync.Kind == abci.BlockSync)
	e.flag("statesync_syncing", "1 during state sync.", status.Sync.Kind == abci.SnapshotSync)
	e.gauge("p2p_peers", "Connected peers.", int64(len(c.Network.Peers())))

	pool := &counts.Pool
	e.gauge("mempool_size", "Transactions that are accepted and not yet executed.", int64(status.PoolTxs))
	e.gauge("mempool_size_bytes", "Their size.", status.PoolBytes)
	e.histogram("mempool_tx_size_bytes", "Sizes of the accepted transactions.", &pool.Sizes)
	e.counter("mempool_failed_txs", "Transactions that CheckTx refused, or whose gas no block has.", pool.Failed)
	e.counter("mempool_rejected_txs", "Transactions that were refused because the pool was full.", pool.Full)
	e.counter("mempool_already_received_txs", "Transactions that were refused as duplicates.", pool.Duplicates)
	e.counter("mempool_evicted_txs", "Transactions that failed a recheck.", pool.Evicted)
	e.counter("mempool_recheck_times", "Rechecks of a transaction.", pool.Rechecked)

	for method, name := range tally.Methods {
		if tally.Method(method) != tally.CheckTxs {
			e.histogram("abci_connection_method_timing_seconds", "Time that a call to the app took.", &counts.Calls[method],
				label{"method", name}, label{"type", "sync"})
		}
	}
}
