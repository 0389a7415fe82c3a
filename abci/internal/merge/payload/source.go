// Package payload decides what a validator puts in its vertices, and how soon. It is a pure state machine.
package payload

import (
	"maps"
	"slices"
	"time"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// ampleBacklog is how many unexecuted batches keep the executor busy while the next is ordered.
const ampleBacklog = 2

// Pool holds the prepared transactions, and follows each through the payload that carries it.
type Pool interface {
	Peek() (mempool.Tx, bool)
	Propose(seq uint64, take func(mempool.Tx) bool)
	Ordered(seq uint64)
	Release(seq, late uint64)
	// After a restart, the pool is Recovering until it has been told what to Reclaim, and to Resume.
	Recovering() bool
	Reclaim(seq uint64, hash mempool.Hash)
	Resume()
}

// Evidence holds the proofs that wait for a block.
type Evidence interface {
	Due(height int64) bool
	Carry(height int64, take func(*evidence.Proof) bool)
	Requeue()
}

// View is how the node stands at a call.
type View struct {
	Now                 time.Time
	Executed, Certified int64
	// Connected reports that the app is.
	Connected bool
}

// Source makes one epoch's payloads from the pool, within this validator's credit.
type Source struct {
	Pipeline Pipeline

	pool     Pool
	evidence Evidence
	rules    *rules.Set
	limits   cut.Limits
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
}

type openPayload struct {
	charge cut.Charge
	report int64
	txs    []mempool.Tx
	// recovered stands in for txs in a payload from before a restart, if the pool may hold them.
	recovered []cut.Tx
}

// New returns a source at the start of an epoch, in which all evidence is carried again.
func New(set *rules.Set, limits cut.Limits, vote []byte, pool Pool, proofs Evidence) *Source {
	proofs.Requeue()
	return &Source{pool: pool, evidence: proofs, rules: set, limits: limits, vote: vote, open: map[uint64]openPayload{}, credit: limits.Credit()}
}

// Pace says how soon the next vertex is wanted.
func (s *Source) Pace(v View) consensus.Pace {
	if !v.Connected {
		return consensus.Halted
	}
	// Rounds would only take the processor from the app. What waits goes with the next vertex.
	if s.progress.Height-v.Executed > ampleBacklog {
		return consensus.Idle
	}
	// While the next batch waits for reports, the rounds that bring them are soon enough for transactions.
	held := s.progress.Wanted && !s.progress.Open
	if tx, ok := s.pool.Peek(); ok && !held && s.proposing(v) && s.room().Covers(s.cost(tx)) {
		return consensus.Busy
	}
	// One more commit would cut a batch.
	cutting := s.progress.Wanted && s.progress.Open && s.current(v) && !v.Now.Before(s.progress.Due)
	if cutting || s.reportAwaited(v) || s.evidenceDue(v) {
		return consensus.Busy
	}
	return consensus.Idle
}

// Next returns the next payload, or nil. One with transactions must then go to [Source.Charge].
func (s *Source) Next(v View, maxBytes int) (_ *cut.Payload, lazy bool) {
	payload := &cut.Payload{Report: s.report(v), Evidence: s.carry(v, maxBytes)}
	room, size, voteBytes := s.room(), cut.HeaderBytes, 0
	if s.vote != nil {
		voteBytes = cut.FrameBytes + len(s.vote)
	}
	var txs []mempool.Tx
	if v.Connected && s.proposing(v) && !s.carried {
		s.pool.Propose(s.seq+1, func(tx mempool.Tx) bool {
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
	case s.carried, s.reportAwaited(v):
	case votes, s.ready && !s.progress.Finished && payload.Report > max(s.progress.Reported, s.promised):
		return payload, true
	default:
		return nil, true
	}
	s.promised = max(s.promised, payload.Report)
	return payload, false
}

// Charge takes a payload's cost from the credit, now that its encoded size is known.
func (s *Source) Charge(payload *cut.Payload, size int) {
	if open, ok := s.open[payload.Seq]; ok {
		open.charge = s.limits.Charge(*payload, size)
		s.open[payload.Seq], s.credit = open, s.credit.Minus(open.charge)
	}
}

// Proposed returns the transactions of an open payload that this run has made.
func (s *Source) Proposed(seq uint64) []mempool.Tx { return s.open[seq].txs }

// Recover counts a payload that this validator proposed before a restart.
func (s *Source) Recover(data []byte) {
	payload, err := cut.Decode(data)
	if _, known := s.open[payload.Seq]; err != nil || known || payload.Seq <= s.released {
		return
	}
	open := openPayload{charge: s.limits.Charge(payload, len(data)), report: payload.Report}
	if s.pool.Recovering() {
		open.recovered = payload.Txs
	}
	s.open[payload.Seq], s.credit, s.seq = open, s.credit.Minus(open.charge), max(s.seq, payload.Seq)
}

// Advance takes the cutter's progress, and whether it has passed the commits from before a restart. Once it has,
// a restored pool learns which of its transactions are on their way already.
func (s *Source) Advance(progress cut.Progress, ready bool) {
	if ready && !s.ready {
		for _, seq := range slices.Sorted(maps.Keys(s.open)) {
			for _, tx := range s.open[seq].recovered {
				s.pool.Reclaim(seq, mempool.Sum(tx.Data))
			}
		}
		s.pool.Resume()
	}
	s.progress, s.ready = progress, ready
	s.pool.Ordered(progress.Ordered)
}

// Progress returns what [Source.Advance] was last given.
func (s *Source) Progress() (_ cut.Progress, ready bool) { return s.progress, s.ready }

// Release notes that the blocks up to a height have finished with the payloads up to seq. Those from
// late on, unless that is 0, were left out for being late.
func (s *Source) Release(height int64, seq, late uint64) {
	s.taken = height
	for s.released < seq {
		s.released++
		s.credit = s.credit.Plus(s.open[s.released].charge)
		delete(s.open, s.released)
	}
	s.seq = max(s.seq, seq)
	s.pool.Release(seq, late)
}

// current reports that the executor keeps up, so the cutter is not waiting for it.
func (s *Source) current(v View) bool {
	return s.ready && s.progress.Height-v.Executed <= s.rules.MaxBacklog()
}

func (s *Source) proposing(v View) bool {
	return s.current(v) && !s.progress.Finished && s.seq-s.released < cut.MaxOpenPayloads && !s.overtaking(v)
}

// overtaking reports that a new payload could get ahead of transactions that were, or may be, left out for
// being late, or would be late itself.
func (s *Source) overtaking(v View) bool {
	oldest, open := s.open[s.released+1]
	return min(s.report(v), s.taken) < s.progress.Floor || open && oldest.report < v.Executed-s.rules.DedupWindow
}

// report understates by the part of max_lag that the app does not need, which holds back the next batch.
// With all batches executed and certified, it is always enough for that.
func (s *Source) report(v View) int64 {
	done, spare := min(v.Executed, v.Certified), s.rules.MaxLag-s.Pipeline.depth(s.rules.Blocks)
	return min(done, s.progress.MaxReport, max(done-spare, s.promised, s.progress.Floor))
}

// reportAwaited reports that transactions wait for a quorum of reports, to which this one would add.
func (s *Source) reportAwaited(v View) bool {
	p := s.progress
	return s.ready && p.Wanted && !p.Open && max(p.Reported, s.promised) < p.Needed && s.report(v) >= p.Needed
}

// room is the credit that is left for a new payload's transactions, and cost at least what one takes.
func (s *Source) room() cut.Charge { return s.credit.Minus(cut.Charge{Bytes: cut.HeaderBytes}) }

func (s *Source) cost(tx mempool.Tx) cut.Charge {
	return cut.Charge{Bytes: int64(len(tx.Data) + cut.FrameBytes + cut.TxCharge), Gas: s.limits.Gas(tx.Gas)}
}

// evidenceDue reports that the next payload could carry evidence.
func (s *Source) evidenceDue(v View) bool {
	return s.current(v) && !s.progress.Finished && s.evidence.Due(v.Executed)
}

// carry returns the next payload's evidence. Such a payload has no transactions, so it needs no credit,
// and it never follows another, so a liar's offences cannot crowd transactions out.
func (s *Source) carry(v View, maxBytes int) (proofs [][]byte) {
	if !s.carried && s.evidenceDue(v) {
		size := cut.HeaderBytes
		s.evidence.Carry(v.Executed, func(proof *evidence.Proof) bool {
			if size += cut.FrameBytes + len(proof.Encoded); size > maxBytes || len(proofs) == cut.MaxEvidence {
				return false
			}
			proofs = append(proofs, proof.Encoded)
			return true
		})
	}
	s.carried = len(proofs) > 0
	return proofs
}
