package abci

import (
	"time"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/txpool"
)

// ampleBacklog is how many unexecuted batches keep the executor busy while the next is ordered.
const ampleBacklog = 2

// source makes one epoch's payloads from the pool, within this validator's credit. Its fields are under
// Chain.mu, which the exported methods take and the others expect to be held.
type source struct {
	chain  *Chain
	rules  *rules.Set
	limits cut.Limits
	// vote goes in every payload that has room for it. It is nil if this validator wants no other rules.
	vote []byte

	// ready reports that every payload from before a restart has been counted.
	ready    bool
	progress cut.Progress
	// open holds the payloads after released, up to seq: at most cut.MaxOpenPayloads. Credit returns
	// here only when a block is executed, which is later than in the cutter, so none is ever refused.
	open          map[uint64]openPayload
	released, seq uint64
	credit        cut.Charge
	// taken is the height of the last batch that the executor has finished with.
	taken int64
	// promised is the highest report in a payload that is sure to be delivered.
	promised int64
	// carried reports that the last payload held evidence.
	carried bool
	// told is the pace that the engine last saw.
	told consensus.Pace
}

type openPayload struct {
	charge cut.Charge
	report int64
	txs    []txpool.Tx
	// recovered stands in for txs in a payload from before a restart, if the pool may hold them.
	recovered []cut.Tx
}

func newSource(c *Chain, e *epoch) *source {
	return &source{
		chain: c, rules: e.rules, limits: e.limits, vote: c.config.wish().Vote(e.rules),
		open: map[uint64]openPayload{}, credit: e.limits.Credit(),
	}
}

func (s *source) Pace() consensus.Pace {
	s.chain.mu.Lock()
	defer s.chain.mu.Unlock()
	s.told = s.pace()
	return s.told
}

func (s *source) paceChanged() bool { return s.pace() != s.told }

func (s *source) pace() consensus.Pace {
	if s.chain.app == nil {
		return consensus.Halted
	}
	// Rounds would only take the processor from the app. What waits goes with the next vertex.
	if s.progress.Height-s.chain.state.Height > ampleBacklog {
		return consensus.Idle
	}
	// While the next batch waits for reports, the rounds that bring them are soon enough for transactions.
	held := s.progress.Wanted && !s.progress.Open
	if tx, ok := s.chain.pool.Peek(); ok && !held && s.proposing() && s.room().Covers(s.cost(tx)) {
		return consensus.Busy
	}
	// One more commit would cut a batch.
	cutting := s.progress.Wanted && s.progress.Open && s.current() && !time.Now().Before(s.progress.Due)
	if cutting || s.reportAwaited() || s.evidenceDue() {
		return consensus.Busy
	}
	return consensus.Idle
}

func (s *source) Next(maxBytes int) consensus.Payload {
	payload, lazy := s.next(maxBytes)
	if payload == nil {
		return consensus.Payload{Lazy: true}
	}
	data := payload.Encode() // the one copy of the transactions, made outside the lock
	if len(payload.Txs) > 0 {
		s.settle(payload.Seq, s.limits.Charge(*payload, len(data)))
	}
	return consensus.Payload{Data: data, Lazy: lazy}
}

func (s *source) next(maxBytes int) (_ *cut.Payload, lazy bool) {
	s.chain.mu.Lock()
	defer s.chain.mu.Unlock()
	s.chain.vouched = true
	payload := &cut.Payload{Report: s.report(), Evidence: s.carry(maxBytes)}
	room, size, voteBytes := s.room(), cut.HeaderBytes, 0
	if s.vote != nil {
		voteBytes = cut.FrameBytes + len(s.vote)
	}
	var txs []txpool.Tx
	if s.chain.app != nil && s.proposing() && !s.carried {
		s.chain.pool.Propose(s.seq+1, func(tx txpool.Tx) bool {
			// Only a first transaction may take the vote's place.
			need, spare := cut.FrameBytes+len(tx.Data), min(len(txs), 1)*voteBytes
			if size+need+spare > maxBytes || len(txs) == cut.MaxTxs || !room.Covers(s.cost(tx).Plus(cut.Charge{Bytes: int64(spare)})) {
				return false
			}
			room, size = room.Minus(s.cost(tx)), size+need
			txs = append(txs, tx)
			payload.Txs = append(payload.Txs, cut.Tx{Data: tx.Data, Gas: tx.Gas})
			return true
		})
	}
	votes := s.vote != nil && !s.carried && size+voteBytes <= maxBytes && (len(txs) == 0 || room.Bytes >= int64(voteBytes))
	if votes {
		payload.Evidence = [][]byte{s.vote}
	}
	switch {
	case len(txs) > 0:
		s.seq++
		payload.Seq, s.open[s.seq] = s.seq, openPayload{report: payload.Report, txs: txs}
	case s.carried, s.reportAwaited():
	case votes, s.ready && !s.progress.Finished && payload.Report > max(s.progress.Reported, s.promised):
		return payload, true
	default:
		return nil, true
	}
	s.promised = max(s.promised, payload.Report)
	return payload, false
}

// settle charges for a payload, now that its size is known.
func (s *source) settle(seq uint64, charge cut.Charge) {
	s.chain.mu.Lock()
	defer s.chain.mu.Unlock()
	if open, ok := s.open[seq]; ok {
		open.charge = charge
		s.open[seq], s.credit = open, s.credit.Minus(charge)
	}
}

// recover counts a payload that this validator proposed before a restart.
func (s *source) recover(data []byte) {
	payload, err := cut.Decode(data)
	if _, known := s.open[payload.Seq]; err != nil || known || payload.Seq <= s.released {
		return
	}
	open := openPayload{charge: s.limits.Charge(payload, len(data)), report: payload.Report}
	if s.chain.pool.Recovering() {
		open.recovered = payload.Txs
	}
	s.open[payload.Seq], s.credit, s.seq = open, s.credit.Minus(open.charge), max(s.seq, payload.Seq)
}

// advance takes the cutter's progress, and whether it has passed the commits from before a restart.
func (s *source) advance(progress cut.Progress, ready bool) {
	if ready && !s.ready {
		s.reclaim()
	}
	s.progress, s.ready = progress, ready
}

// release notes that the blocks up to a height have finished with the payloads up to seq. Those from
// late on, unless that is 0, were left out for being late.
func (s *source) release(height int64, seq, late uint64) {
	s.taken = height
	for s.released < seq {
		s.released++
		s.credit = s.credit.Plus(s.open[s.released].charge)
		delete(s.open, s.released)
	}
	s.seq = max(s.seq, seq)
	if late == 0 {
		s.chain.pool.Release(seq)
	} else {
		s.chain.pool.Release(late - 1)
		s.chain.pool.Expire(seq)
	}
	if s.chain.pool.Retrying() {
		nudge.Send(s.chain.admitter.wake)
	}
}

// current reports that the executor keeps up, so the cutter is not waiting for it.
func (s *source) current() bool {
	return s.ready && s.progress.Height-s.chain.state.Height <= maxBacklog(s.rules)
}

func (s *source) proposing() bool {
	return s.current() && !s.progress.Finished && s.seq-s.released < cut.MaxOpenPayloads && !s.overtaking()
}

// overtaking reports that a new payload could get ahead of transactions that were, or may be, left out for
// being late, or would be late itself.
func (s *source) overtaking() bool {
	oldest, open := s.open[s.released+1]
	return min(s.report(), s.taken) < s.progress.Floor ||
		open && oldest.report < s.chain.state.Height-s.rules.DedupWindow
}

// report understates by the part of max_lag that the app does not need, which holds back the next batch.
// With all batches executed and certified, it is always enough for that.
func (s *source) report() int64 {
	settings, done := s.rules.Blocks, min(s.chain.state.Height, s.chain.certified)
	spare := settings.MaxLag - s.chain.depth.batches(settings)
	return min(done, s.progress.MaxReport, max(done-spare, s.promised, s.progress.Floor))
}

// reportAwaited reports that transactions wait for a quorum of reports, to which this one would add.
func (s *source) reportAwaited() bool {
	p := s.progress
	return s.ready && p.Wanted && !p.Open && max(p.Reported, s.promised) < p.Needed && s.report() >= p.Needed
}

// room is the credit that is left for a new payload's transactions, and cost at least what one takes.
func (s *source) room() cut.Charge { return s.credit.Minus(cut.Charge{Bytes: cut.HeaderBytes}) }

func (s *source) cost(tx txpool.Tx) cut.Charge {
	return cut.Charge{Bytes: int64(len(tx.Data) + cut.FrameBytes + cut.TxCharge), Gas: s.limits.Gas(tx.Gas)}
}
