package pool

import (
	"bytes"
	"math"
	"math/bits"
	"time"
)

// Offering reports whether [Pool.Offer] would return anything.
func (p *Pool) Offering() bool {
	return p.queued.len > 0 && !p.held && !p.recovering && p.suspects == 0 && p.prepared.bytes < p.limits.AheadBytes
}

// Offer returns the next transactions for PrepareProposal: as many as fit a block, of those that the
// app has not prepared yet. So each is normally offered once, however many blocks it waits.
func (p *Pool) Offer() []Tx {
	if !p.Offering() {
		return nil
	}
	var offer []Tx
	var used usage
	for e := p.queued.head; e != nil && p.prepared.bytes+used.bytes < p.limits.AheadBytes; e = e.next {
		if !used.roomFor(e.Tx, p.limits) {
			break
		}
		used.add(e.Tx)
		offer = append(offer, e.Tx)
	}
	return offer
}

// Prepared takes the app's answer to an offer. It may hold some transactions that were not offered:
// rewritten ones, or those of the app's own pool.
func (p *Pool) Prepared(offer []Tx, answer [][]byte) {
	inFlight := p.prepared.len + p.proposed.len
	txs := identify(offer, answer)
	aligned := p.aligned(offer, txs)

	var used usage
	var adopted []*entry
	taken, novel := 0, false
	for i, tx := range txs {
		if used.bytes+blockBytes(tx) > p.limits.BlockBytes {
			break
		}
		e := p.entries[tx.Hash]
		switch {
		case e != nil:
			tx.Gas = e.Gas
			if e.list == &p.queued {
				p.prepared.push(e)
			}
		case !p.succeeded(tx.Hash):
			novel = true
			if aligned {
				tx.Gas = offer[i].Gas
			}
			if e := p.adopt(tx); e != nil {
				adopted = append(adopted, e)
				if aligned {
					e.admitted = p.admittedAt(offer[i].Hash)
				}
			}
		}
		used.add(tx)
		taken++
	}
	progress := p.prepared.len+p.proposed.len > inFlight

	// The app has run out of room if it could not have added one of those that it left out.
	full, lastKept := false, -1
	for i, tx := range offer {
		if e := p.entries[tx.Hash]; e != nil && e.list == &p.queued {
			full = full || !used.roomFor(tx, p.limits)
		} else {
			lastKept = i
		}
	}
	stayed := false
	for i, tx := range offer {
		e := p.entries[tx.Hash]
		switch {
		case e == nil || e.list != &p.queued:
		case aligned && i < taken:
			p.drop(e, drop{reason: "the app's PrepareProposal rewrote it as " + txs[i].Hash.String(), replacedBy: txs[i].Hash})
		case full || taken < len(txs):
			stayed = true
		case novel:
			p.drop(e, drop{reason: "the app's PrepareProposal removed or rewrote it"})
		case inFlight > 0, lastKept >= 0 && i > lastKept:
			// It may depend on one in flight, or be past a limit of the app's own.
			stayed = true
		default:
			p.drop(e, drop{reason: "the app's PrepareProposal removed it"})
		}
	}
	p.recordAdopted(adopted)
	p.held = stayed && (inFlight > 0 || !progress)
}

// adopt makes a transaction that came from the app one of the pool's own, if a block can hold it.
func (p *Pool) adopt(tx Tx) *entry {
	if err := p.fits(tx); err != nil {
		p.remember(tx.Hash, drop{reason: "it came from the app's PrepareProposal, and no block can hold it: " + err.Error()})
		return nil
	}
	p.dropped.Remove(tx.Hash)
	return p.add(tx, &p.prepared)
}

func (p *Pool) admittedAt(hash Hash) time.Duration {
	if e := p.entries[hash]; e != nil {
		return e.admitted
	}
	return 0
}

// identify hashes only those of the answer's transactions that do not follow the offer.
func identify(offer []Tx, answer [][]byte) []Tx {
	txs := make([]Tx, len(answer))
	next := 0
	for i, data := range answer {
		switch {
		case i < len(offer) && bytes.Equal(data, offer[i].Data):
			txs[i], next = offer[i], i+1
		case next < len(offer) && bytes.Equal(data, offer[next].Data):
			txs[i] = offer[next]
			next++
		default:
			txs[i] = Tx{Data: data, Hash: Sum(data)}
		}
	}
	return txs
}

// aligned reports whether the answer is the offer with some transactions rewritten in place.
func (p *Pool) aligned(offer, answer []Tx) bool {
	if len(offer) != len(answer) {
		return false
	}
	replaced := map[Hash]bool{}
	for i, tx := range answer {
		if tx.Hash == offer[i].Hash {
			continue
		}
		if e := p.entries[tx.Hash]; e != nil && e.list != &p.queued {
			return false // an app with its own pool repeats what is in flight
		}
		replaced[offer[i].Hash] = true
	}
	for _, tx := range answer {
		if replaced[tx.Hash] {
			return false // moved, not rewritten
		}
	}
	return true
}

// usage is the part of a block that some transactions take.
type usage struct{ bytes, gas int64 }

func (u *usage) add(tx Tx) {
	u.bytes += blockBytes(tx)
	u.gas += min(tx.Gas, math.MaxInt64-u.gas)
}

func (u usage) roomFor(tx Tx, limits Limits) bool {
	return u.bytes+blockBytes(tx) <= limits.BlockBytes && (limits.BlockGas < 0 || tx.Gas <= limits.BlockGas-u.gas)
}

// blockBytes counts a transaction as CometBFT does, with its protobuf tag and length.
func blockBytes(tx Tx) int64 {
	return int64(1 + (bits.Len(uint(len(tx.Data))|1)+6)/7 + len(tx.Data))
}
